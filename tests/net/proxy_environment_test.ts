import { assert, assertEquals, assertMatch } from "@std/assert";
import { Host } from "../support/namespaces.ts";
import { test } from "../support/scope.ts";

const UNSET = { https_proxy: "", HTTPS_PROXY: "", all_proxy: "", ALL_PROXY: "", no_proxy: "" };

/** A host where app.example is local, and a proxy that answers for every target itself. */
async function stage(t) {
  const host = new Host(t);
  host.ip("address add 10.0.1.1/24 dev lo");
  host.hosts("10.0.1.1 app.example");
  const answer = String.raw`sed -un '/^\r/q'; printf 'HTTP/1.1 200 OK\r\n\r\nproxied'`;
  const [, proxy] = await t.start(["-L", "127.0.0.1:0", "-e", answer], { host });
  const [, port] = await t.start(["-L", "0", "-e", "printf direct"], { host });
  const run = (args, env) => t.run(args, { host, env: { ...UNSET, NO_PROXY: "", ...env } });
  return { run, port, proxy: `127.0.0.1:${proxy}` };
}

const options = { needs: ["root", "ip"] };

test("--proxy env obeys HTTPS_PROXY, ALL_PROXY and NO_PROXY", options, async (t) => {
  const { run, port, proxy } = await stage(t);
  const HTTPS_PROXY = `http://${proxy}/`;
  const cases = [
    ["app.example", {}, "direct"],
    ["app.example", { HTTPS_PROXY }, "proxied"],
    ["app.example", { all_proxy: proxy }, "proxied"],
    ["app.example", { HTTPS_PROXY, ALL_PROXY: "socks5://127.0.0.1:1" }, "proxied"],
    ["app.example", { HTTPS_PROXY, NO_PROXY: "other, .EXAMPLE" }, "direct"],
    ["app.example", { HTTPS_PROXY, NO_PROXY: "ample,app.example:1" }, "proxied"],
    ["app.example", { HTTPS_PROXY, no_proxy: "*" }, "direct"],
    ["10.0.1.1", { HTTPS_PROXY, NO_PROXY: "10.0.0.0/16" }, "direct"],
    ["10.0.1.1", { HTTPS_PROXY, NO_PROXY: "10.1.0.0/16,1.1" }, "proxied"],
    ["localhost", { HTTPS_PROXY }, "direct"],
  ];
  for (const [name, env, way] of cases) {
    const { stdout } = await run(`-d --proxy env ${name}:${port}`, env);
    assertEquals(stdout, way, JSON.stringify([name, env]));
  }
  const { code, stderr } = await run("-x env app.example:1", { ALL_PROXY: "ftp://me:hunter2@x" });
  assertEquals(code, 2);
  assertMatch(stderr, /^netrex: bad value for ALL_PROXY: ftp:\/\/ is not supported/);
});

test("a direct connection that fails points to the proxy that is set", options, async (t) => {
  const { run } = await stage(t);
  const HTTPS_PROXY = "http://me:hunter2@127.0.0.1:1";
  const { stderr } = await run("app.example:1", { HTTPS_PROXY });
  assertMatch(stderr, /connection refused; HTTPS_PROXY is set, and --proxy env uses it\n$/);
  for (const [target, NO_PROXY] of [["localhost:1", ""], ["app.example:1", "example"]]) {
    assert(!(await run(target, { HTTPS_PROXY, NO_PROXY })).stderr.includes("PROXY"));
  }
});
