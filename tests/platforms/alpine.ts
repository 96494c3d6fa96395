// The downloads that carry their own C library, in a root that holds only BusyBox and musl.
import { assert, assertEquals, assertMatch } from "@std/assert";
import { exists, shellQuote } from "../../scripts/build/files.ts";
import { prepare, VERSION_LINE } from "../support/builds.ts";
import { certificate } from "../support/certificates.ts";
import { type Scope, test } from "../support/scope.ts";
import { bareRoot, DIST } from "./bare_root.ts";

const options = {
  needs: ["root", "ip", "unshare", "openssl", "python3"],
  timeout: 180_000,
};

async function withAlpineFile(t: Scope) {
  const place = await bareRoot(t);
  Deno.copyFileSync(`${DIST}/netrex-linux-x64-alpine`, `${place.root}/usr/local/bin/netrex`);
  Deno.chmodSync(`${place.root}/usr/local/bin/netrex`, 0o755);
  return place;
}

/** Answers every question about an IPv4 address with 127.0.0.1, and the others with nothing. */
const NAME_SERVER = `import socket
s = socket.socket(type=socket.SOCK_DGRAM)
s.bind(("127.0.0.1", 53))
print("ready")
while True:
    query, client = s.recvfrom(512)
    end = query.index(0, 12) + 5
    wanted = query[end - 3] == 1
    answer = bytes.fromhex("c00c 0001 0001 00000001 0004 7f000001") if wanted else b""
    s.sendto(query[:2] + bytes([129, 128, 0, 1, 0, wanted, 0, 0, 0, 0]) + query[12:end] + answer, client)`;

test("with no glibc, names resolve and TLS verifies by the system's roots", options, async (t) => {
  const { root, host, run } = await withAlpineFile(t);
  await t.spawn(["python3", "-uc", NAME_SERVER], { host }).prints(/ready/);
  Deno.writeTextFileSync(`${root}/etc/resolv.conf`, "nameserver 127.0.0.1\n");
  Deno.writeTextFileSync(`${root}/etc/hosts`, "127.0.0.1 listed\n");
  const issuer = certificate(t, "a root of the test's");
  const { cert, key } = certificate(t, "db", { issuer, names: "DNS:db.test,DNS:listed" });
  const server = ["-L", "tls://127.0.0.1:0", "--cert", cert, "--key", key, "-i", "echo"];
  const [, port] = await t.start(server, { host });
  const check = () => run(`netrex check -w 60 tls://db.test:${port} tls://listed:${port}`).exit();

  assertEquals((await check()).stdout.match(/unknown issuer/g)?.length, 2);
  Deno.copyFileSync(issuer.cert, `${root}/etc/ssl/certs/ca-certificates.crt`);
  const { code, stdout, stderr } = await check();
  assertEquals([code, stderr], [0, ""], stdout);
});

test(
  "with no glibc, a child gets the caller's variables and not our libraries",
  options,
  async (t) => {
    const { run } = await withAlpineFile(t);
    const server = run(
      "exec env 'a-b=y' netrex -L 127.0.0.1:9000 -e 'cat /proc/self/environ /proc/self/maps'",
    );
    await server.port();
    const { stdout } = await run("netrex --quiet -i none 127.0.0.1:9000 | tr '\\0' '\\n'").exit();
    assertMatch(stdout, /^a-b=y$[^]*busybox/m);
    assert(!/^(LD_|DENO_|NETREX_(?!PEER))|libc\.so\.6/m.test(stdout), stdout);
    assertMatch(Deno.readTextFileSync(`/proc/${server.pid}/comm`), /^netrex$/m);

    // musl's loader is a program too, and one that would trip over a glibc in its way.
    const musl = await run("netrex check --quiet 127.0.0.1:9000 -- /lib/ld-musl-x86_64.so.1")
      .exit();
    assertMatch(musl.stderr, /^musl libc/);
  },
);

test("with no glibc, forward starts its workers", options, async (t) => {
  const { run } = await withAlpineFile(t);
  await run("exec netrex -L 127.0.0.1:9000 -i echo -o none").port();
  await run("exec netrex forward 127.0.0.1:9001 127.0.0.1:9000 --workers 2").port();
  assertEquals((await run("echo hi | netrex --quiet 127.0.0.1:9001").exit()).stdout, "hi\n");
});

test("the archive runs in place, read-only, for a user with no home", options, async (t) => {
  const { root, run } = await bareRoot(t);
  await prepare(t, `tar -xzf ${shellQuote(`${DIST}/netrex-linux-x64.tar.gz`)} -C opt`, root);
  Deno.symlinkSync("/opt/netrex/netrex", `${root}/usr/local/bin/netrex`);
  const locked = { readOnly: true, user: "1234:1234" };
  await run("exec netrex -L 127.0.0.1:9000 -i echo -o none", locked).port();
  for (const home of ["", "HOME=/"]) {
    const script = `echo hi | ${home} netrex --quiet localhost:9000`;
    const { stdout, stderr } = await run(script, locked).exit();
    assertEquals([stdout, stderr], ["hi\n", ""]);
  }
  Deno.symlinkSync("netrex", `${root}/usr/local/bin/socat`);
  assertEquals((await run("echo hi | socat - TCP:localhost:9000", locked).exit()).stdout, "hi\n");
  const copied = await run("cp /opt/netrex/netrex /tmp && /tmp/netrex -V").exit();
  assertMatch(
    copied.stderr,
    /^netrex: cannot run .*; link to this script, rather than copying it\n$/,
  );

  const licences = Deno.readTextFileSync(`${root}/opt/netrex/lib/LICENSES.txt`);
  for (const text of ["the Deno authors", "==== ws@", "LESSER GENERAL", "apt-get source glibc="]) {
    assert(licences.includes(text), text);
  }
});

test("scripts/install needs nothing but BusyBox", options, async (t) => {
  const { root, run } = await bareRoot(t);
  await prepare(
    t,
    `cp ${shellQuote(`${DIST}/netrex-linux-x64-alpine`)}* scripts/install ${root}/tmp`,
  );
  const install = "/tmp/install --prefix /usr/local --from /tmp/netrex-linux-x64-alpine >&2";
  assertMatch((await run(`${install}; netrex -V`).exit()).stdout, VERSION_LINE);
  assert(exists(`${root}/usr/local/share/man/man1/netrex.1`));
});
