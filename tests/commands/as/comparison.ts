// Runs one shell line under the real tool, under netrex, and as `--show` prints it.
import { assertEquals, assertMatch } from "@std/assert";
import { certificate } from "../../support/certificates.ts";
import { noise } from "../../support/data.ts";
import { NETREX, type Scope, test } from "../../support/scope.ts";

/** What listens on $P, or for Unix sockets at $S, before the line starts. */
export type PeerKind =
  /** Sends back what it gets, and ends when its client does. */
  | "echo"
  /** Says nothing, and ends when its client does. */
  | "sink"
  /** Sends a line, and ends. */
  | "banner"
  /** Answers the first thing that it hears, and closes. */
  | "reply"
  /** Like echo, but never closes. */
  | "stay"
  | "udp"
  | "unix"
  | "tls";

export interface Case {
  /**
   * A line for sh, in a folder of its own that holds `data` (300 kB), and with "tls" in the line or
   * as the peer, cert.pem and key.pem. $L and $M are free ports. `up PORT` waits for a listener and
   * `there PATH` for a file; `send PORT` is a plain TCP client, and `usend PORT` a UDP one.
   */
  readonly line: string;
  readonly peer?: PeerKind;
  /** What every run must print, so that two failures cannot pass by agreeing. */
  readonly prints: RegExp;
  /** The exit status, 0 unless given. */
  readonly code?: number;
  /** What the peer must have got. */
  readonly got?: RegExp;
  readonly needs?: string[];
}

export interface Tool {
  /** As the lines call it. */
  readonly name: string;
  /** Debian's program. Without one, only the two ways through netrex are compared. */
  readonly real?: string;
}

const PRELUDE = `
up() { until ss -Hlntu "sport = :$1" | grep -q .; do sleep 0.02; done; }
there() { until [ -e "$1" ]; do sleep 0.02; done; }
send() { socat.real -t 20 - "TCP:127.0.0.1:$1"; }
usend() { socat.real -t "\${2:-0}" - "UDP:127.0.0.1:$1"; }
`;

/** `heard` has what came on each connection, or in each datagram. */
function startPeer(t: Scope, kind: PeerKind, folder: string) {
  const heard: string[] = [];
  const serving: Promise<unknown>[] = [];
  const asText = (bytes: Uint8Array) => new TextDecoder("latin1").decode(bytes);
  if (kind === "udp") {
    const socket = Deno.listenDatagram({ transport: "udp", hostname: "127.0.0.1", port: 0 });
    t.own(socket);
    (async () => {
      for await (const [bytes, from] of socket) {
        heard.push(asText(bytes));
        await socket.send(bytes, from);
      }
    })().catch(() => {});
    return { port: (socket.addr as Deno.NetAddr).port, heard: () => heard };
  }
  const read = (name: string) => Deno.readTextFileSync(`${folder}/${name}`);
  const where = { hostname: "127.0.0.1", port: 0 };
  const listener = kind === "unix"
    ? Deno.listen({ transport: "unix", path: `${folder}/peer.sock` })
    : kind === "tls"
    ? Deno.listenTls({ ...where, cert: read("cert.pem"), key: read("key.pem") })
    : Deno.listen(where);
  t.own(listener);
  async function serve(conn: Deno.Conn, at: number) {
    const send = async (bytes: Uint8Array) => {
      while (bytes.length > 0) bytes = bytes.subarray(await conn.write(bytes));
    };
    if (kind === "banner") await send(new TextEncoder().encode("banner\n"));
    if (kind === "banner") await conn.closeWrite();
    const buffer = new Uint8Array(65536);
    for (let count; (count = await conn.read(buffer)) !== null;) {
      heard[at] += asText(buffer.subarray(0, count));
      if (kind === "reply") return await send(new TextEncoder().encode("reply\n"));
      if (kind !== "sink" && kind !== "banner") await send(buffer.subarray(0, count));
    }
  }
  (async () => {
    for await (const conn of listener) {
      const close = () => Promise.try(() => conn.close()).catch(() => {});
      t.own({ close });
      const done = serve(conn, heard.push("") - 1).catch(() => {});
      serving.push(kind === "stay" ? done : done.then(close));
    }
  })().catch(() => {});
  return {
    port: (listener.addr as Deno.NetAddr).port,
    heard: () => Promise.all(serving).then(() => heard),
  };
}

function onPath(program: string) {
  return Deno.env.get("PATH")!.split(":").map((folder) => `${folder}/${program}`).find((path) => {
    try {
      return Deno.statSync(path);
    } catch {
      return false;
    }
  })!;
}

async function runOnce(t: Scope, tool: Tool, way: string, { line, peer }: Case) {
  const folder = t.path(way);
  Deno.mkdirSync(`${folder}/bin`, { recursive: true });
  const stubs = {
    real: `exec ${tool.real && onPath(tool.real)} ${tool.real === "busybox" ? tool.name : ""} "$@"`,
    as: `exec netrex as ${tool.name} "$@"`,
    show: `line=$(netrex as --show ${tool.name} "$@") || exit; eval "exec env $line"`,
  };
  Deno.writeTextFileSync(`${folder}/stub`, `#!/bin/sh\n${stubs[way]}\n`);
  // A file that this process has written cannot be run while another thread forks.
  await t.spawn(["install", `${folder}/stub`, `${folder}/bin/${tool.name}`]).exit();
  Deno.symlinkSync(NETREX, `${folder}/bin/netrex`);
  Deno.symlinkSync(onPath("socat"), `${folder}/bin/socat.real`);
  Deno.copyFileSync(t.path("data"), `${folder}/data`);
  if (peer === "tls" || /\.pem/.test(line)) {
    const { cert, key } = certificate(t);
    Deno.copyFileSync(cert, `${folder}/cert.pem`);
    Deno.copyFileSync(key, `${folder}/key.pem`);
  }
  const server = peer && startPeer(t, peer, folder);
  const env = {
    PATH: `${folder}/bin:${Deno.env.get("PATH")}`,
    ...{ P: `${server?.port ?? t.freePort()}`, L: `${t.freePort()}`, M: `${t.freePort()}` },
    S: `${folder}/peer.sock`,
  };
  const { code, stdout } = await t.shell(PRELUDE + line, { cwd: folder, env, stdin: "null" })
    .exit();
  return { code, stdout, got: (await server?.heard())?.join("|") ?? "" };
}

/** One test for each case. All but the first `quick` of them run in CI alone. */
export function compare(tool: Tool, cases: readonly Case[], quick = 2) {
  cases.forEach((each, at) => {
    const needs = ["linux", "ss", "socat", "openssl", ...(tool.real ? [tool.real] : [])];
    const options = { needs: [...needs, ...each.needs ?? []], slow: at >= quick, timeout: 40_000 };
    test(`as ${tool.name}: ${each.line}`, options, async (t) => {
      t.file("data", noise(300_000));
      const ways = [...(tool.real ? ["real"] : []), "as", "show"];
      const results = await Promise.all(ways.map((way) => runOnce(t, tool, way, each)));
      results.forEach((result, at) => {
        assertMatch(result.stdout, each.prints, `${ways[at]} printed ${result.stdout}`);
        assertEquals(result.code, each.code ?? 0, `the status of ${ways[at]}`);
        if (each.got) assertMatch(result.got, each.got, `the peer of ${ways[at]}`);
        assertEquals(result, results[0], `${ways[at]} and ${ways[0]} differ`);
      });
    });
  });
}
