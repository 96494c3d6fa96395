import { assert, assertEquals, assertMatch, assertThrows } from "@std/assert";
import { UsageError } from "../../../lib/base/errors.ts";
import { parseCommandLine } from "../../../lib/cli/parse.ts";
import { translate as nc } from "../../../lib/commands/as/netcat/nc.ts";
import { translate as ncat } from "../../../lib/commands/as/netcat/ncat.ts";
import { translate as socat } from "../../../lib/commands/as/socat/socat.ts";
import { TABLE } from "../../../lib/commands/table.ts";
import { test } from "../../support/scope.ts";

const REFUSED: [line: string, named: string][] = [
  ["nc -F localhost 1", "-F"],
  ["nc -S localhost 1", "-S"],
  ["nc -m 255 -l 1", "-m"],
  ["nc -Y localhost 1", "-Y"],
  ["nc localhost 1-9", "list of ports"],
  ["ncat --ssl-ciphers HIGH localhost 1", "--ssl-ciphers"],
  ["ncat -l --ssl-trustfile ca.pem 1", "--ssl-trustfile"],
  ["ncat -k localhost 1", "-k"],
  ["ncat -z -e cat localhost 1", "-e"],
  ["ncat -e cat -c cat localhost 1", "-e"],
  ["ncat --broker -e cat 1", "--broker"],
  ["ncat -l -p 1 2", "port once"],
  ["ncat -l --ssl-verify 1", "--ssl-verify"],
  ["nc -l -s 127.0.0.1 0.0.0.0 1", "-s"],
  ["nc -x me:hunter2@localhost:1 localhost 1", "login in -x"],
  ["ncat -l -s 127.0.0.1 1", "-s"],
  ["ncat -l -s 127.0.0.1 --proxy-type http 1", "-s"],
  ["ncat --send-only --recv-only localhost 1", "--send-only"],
  ["ncat --proxy me:hunter2@localhost:1 localhost 1", "--proxy-auth"],
  ["socat -u - CREATE:a,unlink-close", "unlink-close"],
  ["ncat --chat -l 1", "--chat"],
  ["ncat --proxy localhost:1 --proxy-dns local localhost 1", "--proxy-dns local"],
  ["ncat --ss localhost 1", "several options"],
  ["socat - SCTP:localhost:1", "SCTP"],
  ["socat - TCP-RECV:1", "TCP-RECV"],
  ["socat TCP-LISTEN:1,tcpwrap -", "tcpwrap"],
  ["socat TCP-LISTEN:1,lowport -", "lowport"],
  ["socat TCP-LISTEN:1,sourceport=5 -", "sourceport"],
  ["socat TCP-LISTEN:1,cert=a.pem -", "cert"],
  ["socat - EXEC:cat,chroot=/tmp", "chroot"],
  ["socat - EXEC:cat,setgid=1", "setgid"],
  ["socat -,readbytes=x PIPE", "readbytes"],
  ["socat STDOUT!!STDOUT PIPE", "no direction"],
  ["socat - OPENSSL:localhost:1,cipher=NULL", "cipher"],
  ["socat - OPENSSL:localhost:1,min-version=TLS1.3", "min-version"],
  ["socat OPENSSL-LISTEN:1,cert=a.pem -", "verify=0"],
  ["socat OPENSSL-LISTEN:1,cafile=a.pem,commonname=me -", "commonname"],
  ["socat ABSTRACT-LISTEN:a,mode=600 -", "mode"],
  ["socat -b x - PIPE", "-b takes a number"],
  ["socat -L lock - PIPE", "-L"],
  ["socat - SYSTEM:a:b", "backslash before each colon"],
  ["socat -", "two addresses"],
];

Deno.test("what a stand-in cannot carry over is refused by name", () => {
  for (const [line, named] of REFUSED) {
    const [tool, ...args] = line.split(" ");
    assertThrows(() => ({ nc, ncat, socat })[tool](args, tool), UsageError, named, line);
  }
});

Deno.test("another tool's flag or address in a native line gets a pointer", () => {
  const pointers = {
    "-l 1 --ssl-cert a.pem": "did you mean --cert?",
    "localhost:1 --proxy-auth a:b": "--proxy http://USER:PASSWORD@",
    "localhost:1 --ssl-verify": "unless --insecure",
    "TCP-LISTEN:80": "write -l PORT",
    "-l tcp4-l:80,fork": "netrex as socat",
    "forward 1 TCP:db:5432": "write HOST:PORT",
    "forward 1 UNIX-CONNECT:/run/a": "write unix:PATH",
    "join - EXEC:cat,pty": "exec:COMMAND",
  };
  for (const [line, pointer] of Object.entries(pointers)) {
    assertThrows(() => parseCommandLine(TABLE, line.split(" ")), UsageError, pointer, line);
  }
  for (const host of ["tcp:80", "proxy:3128", "udp:53", "FILE:21", "tcp://db:1", "socks5:1080"]) {
    assertEquals(parseCommandLine(TABLE, [host]).positionals, [host]);
  }
});

test("a refusal is one line and status 2, and so is an unknown tool", async (t) => {
  for (
    const [args, complaint] of [["socat - TUN", /socat's address TUN/], [
      "socta",
      /did you mean socat/,
    ]]
  ) {
    const { code, stdout, stderr } = await t.run(`as ${args}`);
    assertEquals([code, stdout, stderr.split("\n").length], [2, "", 2]);
    assertMatch(stderr, complaint);
  }
});

test("--show quotes for a shell, and prints no password", async (t) => {
  const shown = await t.run(["as", "--show", "socat", "-u", "SYSTEM:echo $x \\'", "-"]);
  assertMatch(shown.stdout, /^netrex join .* 'shell:echo \$x '\\''' -\n$/);
  for (
    const line of [
      "ncat --proxy p:1 --proxy-auth me:hunter2 h 1",
      "socat - PROXY:p:h:1,proxyauth=me:hunter2",
    ]
  ) {
    const { stdout, stderr } = await t.run(`as --show ${line}`);
    assert(stdout.includes('"$PROXY_LOGIN"@p:') && !(stdout + stderr).includes("hunter2"), stdout);
  }
});

test("a socat forward is netrex forward", async (t) => {
  const { stdout } = await t.run("as --show socat TCP-LISTEN:80,fork,reuseaddr TCP4:db:5432");
  assertMatch(stdout, /^netrex forward .* -4 0.0.0.0:80 tcp:\/\/db:5432\n$/);
});
