import { assertEquals, assertMatch } from "@std/assert";
import { NETREX, test } from "../../support/scope.ts";
import { compare } from "./comparison.ts";

/** Logs each request on $L and on the socket file `web`. A path names the status, or redirects. */
const WEB = `node -e '
const answer = (request, response) => {
  const { method, url, headers } = request;
  console.log(method, url, headers["x-a"] ?? "-", headers.authorization ?? "-");
  response.writeHead(url === "/moved" ? 302 : Number(url.slice(1)), { location: "/204" }).end();
};
http.createServer(answer).listen("web", () => http.createServer(answer).listen(process.env.L, "127.0.0.1"));
' >requests & web=$!; up $L;`;

/** Prints each run's status, and then the different requests that came. */
const runs = (...lines: string[]) =>
  `${WEB} W=127.0.0.1:$L; ${lines.map((line) => `${line} 2>/dev/null; echo $?;`).join(" ")} ` +
  "kill $web; LC_ALL=C sort -u requests";
const exactly = (...lines: (string | number)[]) => new RegExp(`^${lines.join("\n")}\n$`);
const PLAIN = `sed -E "s/\\([0-9]+\\)/(PID)/; s/file://g; /^ /d"`;

compare({ name: "wait-on", real: "wait-on" }, [
  {
    line: runs(
      "wait-on tcp:$L tcp:$W socket:web data file:data http://$W/200 http-get://$W/201 " +
        `http://unix:web:/202 http-get://unix:$PWD/web:http://app/203 -w 50 -H "X-A: it's #1"`,
    ),
    prints: exactly(
      0,
      ...["GET /201", "GET /203", "HEAD /200", "HEAD /202"].map((line) => `${line} it's #1 -`),
    ),
  },
  {
    line: runs(
      "wait-on http://$W/moved",
      "wait-on -t 1.5s http://$W/404",
      "wait-on --status-codes 200,400-404 http://$W/404",
      "wait-on -r http://$W/503 tcp:$M socket:none none",
      "wait-on --reverse --timeout=500 tcp:$L",
    ),
    prints: exactly(
      0,
      1,
      0,
      0,
      1,
      ...["204", "404", "503", "moved"].map((path) => `HEAD /${path} - -`),
    ),
  },
  {
    line: `printf '{"resources": ["http-get://127.0.0.1:%s/200"], "headers": {"x-a": "file"}, ` +
      `"followRedirect": false, "proxy": false, "timeout": 1500}' $L >c.json; ` +
      runs("wait-on -c c.json -t 1m -H x-a:line", "wait-on -c c.json http://$W/moved"),
    prints: exactly(0, 1, "GET /200 line -", "HEAD /moved file -"),
  },
  {
    line:
      "(for n in 1 2 3 4 5 6; do echo $n >>80; sleep 0.1; done) & wait-on -i 50 -w 1500 80 && tail -1 80",
    prints: exactly(6),
  },
  {
    line:
      `wait-on -l -w 0 -d 100 -s 1 data | ${PLAIN}; wait-on -lr -t 300 data 2>err | ${PLAIN}; ${PLAIN} err`,
    prints: exactly(
      ...["waiting for 1 resources: data", "wait-on\\(PID\\) complete", "wait-on reverse mode .*"],
      "waiting for 1 resources: data",
      "wait-on\\(PID\\) Timed out waiting for: data; exiting with error",
      "Error: Timed out waiting for: data",
    ),
  },
  {
    line:
      "openssl s_server -www -quiet -accept 127.0.0.1:$L -cert cert.pem -key key.pem & up $L; " +
      `echo '{"strictSSL": true}' >c.json; for more in '' '-c c.json -t 1s'; do ` +
      "wait-on $more --httpTimeout 20s https-get://127.0.0.1:$L/ 2>/dev/null; echo $?; done; kill $!",
    prints: exactly(0, 1),
  },
  {
    line: "for args in tcp://127.0.0.1:1 tcp:x http:x '-t soon data' '-H x data' '-t 0 data'; do " +
      "wait-on $args >/dev/null 2>&1; printf $?; done",
    prints: /^111111$/,
  },
], 0);

test("a link named wait-on waits, logs in, and refuses by name", { needs: ["unix"] }, async (t) => {
  Deno.symlinkSync(NETREX, t.path("wait-on"));
  const waitOn = (...args: string[]) =>
    t.spawn([t.path("wait-on"), ...args], { cwd: t.path("") }).exit();
  const heard: (string | null)[] = [];
  const web = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, ({ headers }) => {
    heard.push(headers.get("authorization"));
    return new Response("ok");
  });
  t.own({ close: () => web.shutdown() });
  t.file("login.json", '{ "auth": { "username": "u", "password": "hunter2" } }');
  const line = ["-c", "login.json", `tcp:${web.addr.port}`, `http://127.0.0.1:${web.addr.port}`];
  const { code, stdout, stderr } = await waitOn(...line);
  assertEquals([code, stdout + stderr, heard], [0, "", [`Basic ${btoa("u:hunter2")}`]]);
  const shown = await t.run(["as", "--show", "wait-on", ...line], { cwd: t.path("") });
  assertMatch(shown.stdout, /Authorization: .*"\$AUTHORIZATION"/);

  t.file("ca.json", '{ "ca": "PEM" }');
  for (
    const [args, pattern] of [
      [
        ["-t", "200", `tcp:127.0.0.1:${t.freePort()}`],
        /^Error: Timed out waiting for: .*\n.*refused/,
      ],
      [[], /Usage: wait-on/],
      [["command:true"], /command: is not supported/],
      [["-c", "config.js"], /--config in JavaScript is not supported/],
      [["-c", "ca.json", "file"], /setting ca is not supported/],
      [["--retries", "3", "file"], /no option '--retries'/],
    ] as const
  ) {
    const { code, stderr } = await waitOn(...args);
    assertMatch(stderr, pattern);
    assertEquals(code, 1);
  }
});
