// Proxies: microsocks, tinyproxy and ssh, and scripted ones for what those never do.
import { assert, assertEquals, assertMatch } from "@std/assert";
import { concat } from "@std/bytes/concat";
import { assertSameBytes, bytesOf, type Data, noise } from "../support/data.ts";
import { microsocks, NEEDS_SSH, sshServer, sshSocks, tinyproxy } from "../support/peers.ts";
import { NETREX, type Scope, test, type Words } from "../support/scope.ts";
import { pause } from "../support/wait.ts";

const greeter = (t: Scope) => t.listen().serve((socket) => socket.end("hello"));

async function assertGreeted(t: Scope, args: string) {
  const { code, stdout, stderr } = await t.run(`-d -v ${args}`);
  assertEquals([code, stdout], [0, "hello"], stderr);
  return stderr;
}

async function assertRefused(t: Scope, args: Words, why: RegExp) {
  const { code, stderr } = await t.run(args);
  assertEquals([code, stderr.trimEnd().split("\n").length], [1, 1], stderr);
  assertMatch(stderr, why);
  assert(!stderr.includes("hunter"), "the password was printed");
}

/** A proxy that checks each request byte for byte, and gives the answer that goes with it. */
function scripted(t: Scope, ...turns: [request: Data, answer: Data][]) {
  return t.listen().serve(async (socket) => {
    for (const [request, answer] of turns) {
      assertSameBytes(await socket.read(bytesOf(request).length), bytesOf(request));
      await socket.send(answer);
    }
    await socket.end();
  }).address;
}

const bytes = (...parts: (number | string)[]) =>
  concat(parts.map((part) => typeof part === "number" ? Uint8Array.of(part) : bytesOf(part)));

test(
  "netcat's lines for a proxy run unchanged",
  { needs: ["microsocks", "tinyproxy", "ss"] },
  async (t) => {
    const [{ port }, socks, http] = [greeter(t), await microsocks(t), await tinyproxy(t)];
    await assertGreeted(t, `-X connect -x 127.0.0.1:${http.port} localhost ${port}`);
    await http.process.prints(new RegExp(`CONNECT localhost:${port} HTTP/1.1`));
    await assertGreeted(t, `-X connect -x 127.0.0.1:${http.port} 127.0.0.1 ${port}`);
    await assertGreeted(t, `-x 127.0.0.1:${socks.port} 127.0.0.1 ${port}`);
    await assertGreeted(t, `-X 5 -x localhost:${socks.port} 127.0.0.1 ${port}`);
    assertEquals((await t.run(`-z -x 127.0.0.1:${socks.port} 127.0.0.1 ${port}`)).code, 0);
    assertEquals((await t.run(`-z -x 127.0.0.1:${socks.port} 127.0.0.1 ${t.freePort()}`)).code, 1);
  },
);

test("SOCKS5 logs in, and explains each refusal without the password", {
  needs: ["microsocks", "ss"],
}, async (t) => {
  const { address } = greeter(t);
  const proxy = `127.0.0.1:${(await microsocks(t, { user: "me", password: "hunter@2/%" })).port}`;
  for (const password of ["hunter@2/%", "hunter%402%2F%25"]) {
    const stderr = await assertGreeted(t, `--proxy socks5://me:${password}@${proxy} ${address}`);
    assertMatch(stderr, /Proxy socks5:\/\/127\S+ connected to/);
    assert(!stderr.includes("hunter"));
  }
  await assertRefused(t, `-x me:hunter3@${proxy} ${address}`, /refused the user name and password/);
  await assertRefused(t, `-x ${proxy} ${address}`, /wants a user name and password/);
  const closed = `127.0.0.1:${t.freePort()}`;
  await assertRefused(
    t,
    `-x me:hunter@2/%@${proxy} ${closed}`,
    /could not reach the target: connection refused/,
  );
  await assertRefused(
    t,
    `-x me:hunter@${closed} ${address}`,
    /cannot reach the proxy socks5:\S+ connection refused/,
  );
});

test("HTTP CONNECT logs in, and explains each refusal without the password", {
  needs: ["tinyproxy", "ss"],
}, async (t) => {
  const [{ address, port }, closed] = [greeter(t), t.freePort()];
  const settings = ["BasicAuth me hunter2", `ConnectPort ${port}`, `ConnectPort ${closed}`];
  const proxy = `127.0.0.1:${(await tinyproxy(t, ...settings)).port}`;
  const through = `--proxy http://me:hunter2@${proxy}/`;
  await assertGreeted(t, `${through} ${address}`);
  await assertRefused(
    t,
    `--proxy http://${proxy} ${address}`,
    /wants a user name and password \(407/,
  );
  await assertRefused(
    t,
    `--proxy http://me:hunter3@${proxy} ${address}`,
    /refused the user name and password/,
  );
  await assertRefused(t, `${through} 127.0.0.1:${closed}`, /could not reach the target \(500/);
  await assertRefused(t, `${through} 127.0.0.1:${t.freePort()}`, /refused the request \(403/);
});

test("names go to the proxy, and bytes that come with its answer are kept", async (t) => {
  const name = "only.the.proxy.invalid";
  const hello: [Data, Data] = [bytes(5, 1, 0), bytes(5, 0)];
  const loopback6 = [...Array(15).fill(0), 1];
  const cases = [
    `socks5://${
      scripted(t, hello, [
        bytes(5, 1, 0, 3, name.length, name, 1, 2),
        bytes(5, 0, 0, 3, 2, "ab", 0, 0, "hello"),
      ])
    } ${name}:258`,
    `socks5://${
      scripted(t, hello, [
        bytes(5, 1, 0, 4, ...loopback6, 1, 2),
        bytes(5, 0, 0, 4, ...loopback6, 0, 0, "hello"),
      ])
    } [::1]:258`,
    `socks4://me@${
      scripted(t, [
        bytes(4, 1, 1, 2, 0, 0, 0, 1, "me", 0, name, 0),
        bytes(0, 90, 0, 0, 0, 0, 0, 0, "hello"),
      ])
    } ${name}:258`,
    `${
      scripted(t, [bytes(4, 1, 1, 2, 127, 0, 0, 1, 0), bytes(0, 90, 0, 0, 0, 0, 0, 0, "hello")])
    } -X 4 127.0.0.1 258`,
    `http://${
      scripted(t, [
        `CONNECT ${name}:258 HTTP/1.1\r\nHost: ${name}:258\r\n\r\n`,
        "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.0 200 OK\nA: b\n\nhello",
      ])
    } ${name}:258`,
  ];
  await Promise.all(cases.map((words) => assertGreeted(t, `--proxy ${words}`)));
});

test("a proxy that babbles or is of another kind is an error", async (t) => {
  const saying = (answer: Data) =>
    t.listen().serve((socket) => socket.readSome().then(() => socket.end(answer))).address;
  const cases: [string, RegExp][] = [
    [`socks5://${saying("HTTP/1.1 400 Bad\r\n\r\n")}`, /does not speak SOCKS5/],
    [`socks5://${saying("")}`, /closed before it had answered/],
    [`socks4://${saying(bytes(0, 91))}`, /refused the request/],
    [`http://${saying("HTTP/1.1 100 Continue\r\n\r\n".repeat(17))}`, /more than 16 interim/],
    [`http://${saying(bytes(5, 255))}`, /does not speak HTTP/],
    [`http://${saying(`HTTP/1.1 200 OK\r\n${"A: b\r\n".repeat(6000)}`)}`, /more than 32 KiB/],
    [`http://${saying("HTTP/1.1 403 \x1b[2Jno\r\n\r\n")}`, /\(403 \\x1b\[2Jno\)/],
  ];
  await Promise.all(
    cases.map(([words, why]) => assertRefused(t, `--proxy ${words} 127.0.0.1:9`, why)),
  );
});

test("ssh logs in with netrex as its ProxyCommand", {
  needs: [...NEEDS_SSH, "microsocks", "tinyproxy"],
}, async (t) => {
  const [{ ssh }, socks, http] = [await sshServer(t), await microsocks(t), await tinyproxy(t)];
  const input = noise(2 << 20);
  const routes = ["", `-x 127.0.0.1:${socks.port}`, `-X connect -x 127.0.0.1:${http.port}`];
  await Promise.all(routes.map(async (route) => {
    const command = `-oProxyCommand=${NETREX} --quiet ${route} %h %p`;
    const { code, bytes } = await t.spawn([...ssh, command, "127.0.0.1", "cat"], { input }).exit();
    assertEquals(code, 0);
    assertSameBytes(bytes, input);
  }));
});

test("a piped request gets its reply through a proxy that has no half-close", {
  needs: ["microsocks", "tinyproxy", "ss"],
}, async (t) => {
  const { address } = t.listen().serve(async (socket) => {
    await socket.expect("question");
    await pause(300);
    await socket.send("answer");
    await socket.readAll();
    socket.close();
  });
  const routes = [
    `-x 127.0.0.1:${(await microsocks(t)).port}`,
    `-X connect -x 127.0.0.1:${(await tinyproxy(t)).port}`,
  ];
  await Promise.all(routes.map(async (route) => {
    const { code, stdout } = await t.run(`${route} ${address}`, { input: "question" });
    assertEquals([code, stdout], [0, "answer"]);
  }));
});

test("a server that reads to the end gets it through a proxy, with or without -N", {
  needs: NEEDS_SSH,
}, async (t) => {
  const { address } = t.listen().serve(async (socket) => socket.end(`${await socket.text()}!`));
  const { port } = await sshSocks(t);
  await Promise.all(["", "-N"].map(async (flag) => {
    const { code, stdout } = await t.run(`${flag} -x 127.0.0.1:${port} ${address}`, {
      input: "all",
    });
    assertEquals([code, stdout], [0, "all!"]);
  }));
});
