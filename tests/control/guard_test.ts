import { assert, assertEquals, assertMatch } from "@std/assert";
import { controlledForward, controlOf, DEFAULT, startControl } from "../support/control.ts";
import { Host } from "../support/namespaces.ts";
import { test } from "../support/scope.ts";

const BROWSER = "User-Agent: Mozilla/5.0";

/** `fetch` would not send another Host. */
async function statusOf(t, port, request, ...headers) {
  const socket = await t.connect(port);
  await socket.send([`${request} HTTP/1.1`, ...headers, "Connection: close", "", ""].join("\r\n"));
  return Number((await socket.text()).split(" ")[1]);
}

test("another site's page is refused, and ours and other programs are not", async (t) => {
  const { controlPort: port, call } = await controlledForward(t, "--fault drop=0");
  await call("PATCH", DEFAULT, { inspect: true });
  const [ours, theirs] = [`Host: localhost:${port}`, `Host: other.example:${port}`];
  const cases = [
    [403, "POST /reset", ours, "Origin: http://other.example"],
    [403, `DELETE ${DEFAULT}`, ours, "Origin: null"],
    [403, `DELETE ${DEFAULT}`, ours, `Origin: http://localhost:${port + 1}`],
    [403, `DELETE ${DEFAULT}`, theirs, `Origin: http://other.example:${port}`],
    [403, "GET /", theirs, BROWSER],
    [403, "GET /api/forwards", theirs, BROWSER],
    [403, "GET /api/forwards", "Host: localhost.other.example", BROWSER],
    [403, "GET /api/forwards", "Host: 127.0.0.1.other.example", "Sec-Fetch-Site: same-origin"],
    [403, `GET ${DEFAULT}/traffic`, theirs],
    ...["/api/forwards", "/proxies", "/metrics", "/version", "/"].map((path) =>
      [403, `GET ${path}`, theirs, "User-Agent: curl/8"] as const
    ),
    [403, "GET /api/forwards", "Host: other."],
    [403, "GET /api/forwards", "Host: a.internal.other.example"],
    [200, "GET /proxies", "Host: host.docker.internal:8474"],
    [403, "GET /proxies", ours, BROWSER],
    [200, "GET /", ours, BROWSER],
    [200, "GET /page.js", ours, BROWSER, `Origin: https://localhost:${port}`],
    [403, "GET /page.js", ours, BROWSER, "Origin: https://other.example"],
    [200, "GET /", "Host: [::1]:9", BROWSER],
    [200, `GET ${DEFAULT}/traffic`, ours, BROWSER, `Origin: http://localhost:${port}`],
    [200, "GET /proxies", "Host: toxiproxy:8474", "Sec-Fetch-Mode: cors"],
  ];
  for (const [status, ...lines] of cases) {
    assertEquals(await statusOf(t, port, ...lines), status, lines.join(", "));
  }
  assertEquals((await call("GET", DEFAULT)).faults.length, 1);
});

test("with a token, only the page itself is served without it", async (t) => {
  const token = crypto.randomUUID();
  const { request, netrex, url, controlPort } = await startControl(
    t,
    `--control-token-file ${t.file("t", `\ufeff${token}\r\n`)}`,
  );
  const status = async (path, authorization) =>
    (await request("GET", path, undefined, authorization && { authorization })).status;
  for (const path of ["/proxies", "/api/forwards", "/metrics"]) {
    const offers = [
      undefined,
      `Bearer ${token}x`,
      "Basic !",
      `Bearer ${token}`,
      `Basic ${btoa(`:${token}`)}`,
    ];
    assertEquals(await Promise.all(offers.map((each) => status(path, each))), [
      401,
      401,
      401,
      200,
      200,
    ]);
  }
  assertEquals(await status("/"), 200);
  // As behind a TLS forward that has a name.
  const named = (path, origin) =>
    statusOf(t, controlPort, `GET ${path}`, "Host: a.example", BROWSER, `Origin: ${origin}`);
  assertEquals(await named("/page.js", "https://a.example"), 200);
  assertEquals(await named("/api/forwards", "https://a.example"), 401);
  assertEquals(await named("/page.js", "https://b.example"), 403);
  const list = (env) => t.run(`fault list --control ${url}`, { env });
  assertMatch((await list({})).stderr, /needs a token; see NETREX_CONTROL_TOKEN/);
  assertMatch((await list({ NETREX_CONTROL_TOKEN: "tiny" })).stderr, /^(?!.*tiny).*16 to 1024/);
  assertEquals((await list({ NETREX_CONTROL_TOKEN: token })).code, 0);
  assert(!netrex.stderr.includes(token));
});

test("a bare port is loopback only, and the stand-in warns once beyond it", {
  needs: ["root", "ip", "ss"],
}, async (t) => {
  const host = new Host(t);
  const bound = async (args, env = {}) => {
    const { netrex, controlPort } = await controlOf(t.netrex(args, { host, env }));
    const { stdout } = await t.spawn(["ss", "-Hltn", `sport = :${controlPort}`], { host }).exit();
    return [stdout.match(/\S+(?=:\d+ )/g).sort().join(), netrex.stderr.match(/warning/g)?.length];
  };
  assertEquals(await bound("forward --control 0"), ["127.0.0.1,[::1]", undefined]);
  assertEquals(await bound("as toxiproxy-server"), ["127.0.0.1,[::1]", undefined]);
  assertEquals(await bound("as toxiproxy-server -host=0.0.0.0 -port 0"), ["0.0.0.0", 1]);
  const env = { NETREX_CONTROL_TOKEN: crypto.randomUUID() };
  assertEquals(await bound("forward --control 0.0.0.0:0", env), ["0.0.0.0", undefined]);
});
