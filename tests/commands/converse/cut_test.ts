// A stream that has given data and has not ended must not look complete, however long its pause.
import { assertEquals } from "@std/assert";
import { NETREX, test } from "../../support/scope.ts";
import { pause } from "../../support/wait.ts";

const unix = { needs: ["unix"] };
/** The producer's slowness is the point. */
const BETWEEN_WRITES_MS = 200;

for (const [signal, status] of [["SIGINT", 130], ["SIGTERM", 143], ["SIGHUP", 129]] as const) {
  test(`${signal} between two writes of a pipe fails the receiver too`, unix, async (t) => {
    const [receiver, port] = await t.start("-l 127.0.0.1:0 -d");
    const sender = t.netrex(`127.0.0.1:${port} --drain 10ms`);
    await sender.write("part");
    await receiver.prints(/part/);
    await pause(BETWEEN_WRITES_MS);
    sender.kill(signal);
    assertEquals([(await sender.exit()).code, (await receiver.exit()).code], [status, 1]);
  });
}

test("so does a signal to whatever is in the middle, or runs the command", unix, async (t) => {
  const source = t.listen().serve((socket) => socket.send("part").then(() => socket.drain()));
  for (
    const line of [["forward", "127.0.0.1:0", source.address], [
      "-L",
      "127.0.0.1:0",
      "-e",
      "printf part; cat",
    ]]
  ) {
    const [middle, port] = await t.start(line);
    const socket = await t.connect(port);
    await socket.expect("part");
    await pause(BETWEEN_WRITES_MS);
    middle.kill("SIGINT");
    assertEquals((await socket.drain()).reset, true, line.join(" "));
  }
});

test("a pipe that has given nothing, or has ended, is closed cleanly", unix, async (t) => {
  const server = t.listen();
  for (const input of [undefined, "whole"]) {
    const sender = t.netrex(server.address, { input });
    const socket = await server.accept();
    await sender.says(/Connected/);
    if (input) assertEquals(await socket.text(), input);
    sender.kill("SIGINT");
    assertEquals((await socket.drain()).reset, false);
  }
});

test("Ctrl-C after typing is a clean close, and in a pipeline it is a cut", {
  needs: ["linux", "script"],
}, async (t) => {
  const server = t.listen();
  for (const producer of ["", "cat | "]) {
    const script = `${producer}"$NETREX" ${server.address}`;
    const terminal = t.spawn(["script", "-qec", script, "/dev/null"], {
      env: { NETREX, SHELL: "/bin/sh" },
    });
    const socket = await server.accept();
    await terminal.write("line\r");
    await socket.expect("line\n");
    await terminal.write("\x03");
    assertEquals((await socket.drain()).reset, producer !== "");
  }
});
