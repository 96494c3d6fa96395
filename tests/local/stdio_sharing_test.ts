// Stdin and stdout that other processes use too.
import { assertEquals } from "@std/assert";
import { assertSameBytes, noise } from "../support/data.ts";
import { test } from "../support/scope.ts";

const LINUX = { needs: ["linux"] };

test("processes that share one stdout file overwrite none of each other", LINUX, async (t) => {
  const SIZE = 40e6;
  const [servers, out] = [[t.listen(), t.listen(), t.listen()], t.path("out")];
  const jobs = servers.map(({ address }) => `"$NETREX" -d ${address} &`).join(" ");
  const shell = t.shell(`{ ${jobs} wait; } >${out}`);
  const ends = await Promise.all(servers.map((server) => server.accept()));
  const data = new Uint8Array(SIZE);
  await Promise.all(ends.map((end) => end.end(data)));
  await shell.exit();
  assertEquals(Deno.statSync(out).size, SIZE * servers.length);
});

test("a file that changes after both ends have exited arrives as it was", LINUX, async (t) => {
  // The last part stays in the receiver's pipe.
  const [data, early] = [noise(4 << 20), (4 << 20) - 40_000];
  const file = t.file("in", data);
  const receiver = t.shell(
    `{ "$NETREX" -l 127.0.0.1:0 </dev/null; echo "exited $?" >&2; } |
     { dd bs=${early} count=1 iflag=fullblock status=none; read -r _ <${t.path("go")}; cat; }`,
  );
  await t.spawn(["mkfifo", t.path("go")]).exit();
  const sender = t.shell(`exec "$NETREX" 127.0.0.1 ${await receiver.port()} <${file}`);
  assertEquals((await sender.exit()).code, 0);
  await receiver.says(/exited 0/);
  overwrite(file, data.length);
  await Deno.writeTextFile(t.path("go"), "\n");
  assertSameBytes((await receiver.exit()).bytes, data);
});

test("a file that changes once it is sent reaches a slow peer as it was", LINUX, async (t) => {
  const [data, server] = [noise(4 << 20), t.listen()];
  const file = t.file("in", data);
  const sender = t.shell(`exec "$NETREX" ${server.address} --exit-after-input <${file}`);
  const far = await server.accept();
  await far.read(data.length - 20_000);
  assertEquals((await sender.exit()).code, 0);
  overwrite(file, data.length);
  assertSameBytes(await far.readAll(), data.subarray(-20_000));
});

/** In place, so that the file keeps its pages. */
function overwrite(path, size) {
  using file = Deno.openSync(path, { write: true });
  for (let at = 0; at < size;) at += file.writeSync(new Uint8Array(size - at));
}
