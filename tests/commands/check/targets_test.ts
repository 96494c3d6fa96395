// The ways to name targets: connection strings, variables, files, and a file of targets.
import { assert, assertEquals, assertMatch, assertNotMatch, assertRejects } from "@std/assert";
import { UsageError } from "../../../lib/base/errors.ts";
import { between, seededRandom } from "../../../lib/base/random.ts";
import { formatBytes } from "../../../lib/base/text.ts";
import { parseCommandLine } from "../../../lib/cli/parse.ts";
import { splitWords } from "../../../lib/cli/line_file.ts";
import { readCheckTargets } from "../../../lib/commands/check/targets/targets.ts";
import { TABLE } from "../../../lib/commands/table.ts";
import { formatAddress } from "../../../lib/net/address/address.ts";
import { checkArgs, fails, greeter, passes, responder, resultsOf } from "../../support/checks.ts";
import { jsonLines } from "../../support/data.ts";
import { Host } from "../../support/namespaces.ts";
import { test } from "../../support/scope.ts";
import { Server } from "../../support/sockets.ts";

const read = (...words: string[]) => readCheckTargets(parseCommandLine(TABLE, ["check", ...words]));

test("a connection string gives the server, the login and the database that its driver would", async () => {
  const cases = {
    "pgsql://u:p@db/x": "postgres db:5432 u p x",
    "postgis://u:p@db:1/x": "postgres db:1 u p x",
    "postgres://u:a;b://c@db/x": "postgres db:5432 u a;b://c x",
    "ecto://u:p@db/x": "postgres db:5432 u p x",
    "ecto://u:p@db:3306/x": "mysql db:3306 u p x",
    "r2dbc:pool:postgresql://u:p@db/x?sslMode=verify_full": "postgres tls://db:5432 u p x",
    "jdbc:postgresql://a:1,[::1]/x?user=u&password=p+q": "postgres a:1,[::1]:5432 u p+q x",
    "postgres://u:p@/x?host=a,b&port=1,2": "postgres a:1,b:2 u p x",
    "host=db port = 1 dbname=x user=u password='a \\'b;c=d'": "postgres db:1 u a 'b;c=d x",
    "dbname=x host=a,::1 port=1,2 user=u password=a;b": "postgres a:1,[::1]:2 u a;b x",
    "host=/run/pg port=1 user=u password=p dbname=x": "postgres unix:/run/pg/.s.PGSQL.1 u p x",
    "Host=db;Port=1;Username=u;Password=a b=c;Database=x;SSL Mode=Require;":
      "postgres tls://db:1 u a b=c x",
    'Server=db; Port=5432; User Id=u; Password="a;""b"; Database=x': 'postgres db:5432 u a;"b x',
    "Server=db;Port=3306;Uid=u;Pwd=p;Database=x": "mysql db:3306 u p x",
    "mysql:Server=db;Uid=u;Pwd=p;Database=x": "mysql db:3306 u p x",
    "mysql:host=db;dbname=x;user=u;password=p": "mysql db:3306 u p x",
    "pgsql:host=db;port=1;dbname=x;user=u;password=p": "postgres db:1 u p x",
    "jdbc:mysql:loadbalance://a,b:2/x?user=u&password=p": "mysql a:3306,b:2 u p x",
    "u:p@/:(@tcp(db:1)/x?parseTime=true": "mysql db:1 u p@/:( x",
    "mysql://u:p%40@tcp(db)/x": "mysql db:3306 u p@ x",
    "u:p@unix(/run/my.sock)/x": "mysql unix:/run/my.sock u p x",
    "u:p@/x": "mysql localhost:3306 u p x",
    "cache:1,password=a=@b": "redis cache:1  a=@b ",
    "a,b:2,ssl=True,user=u,password=p,abortConnect=false": "redis tls://a:6380,tls://b:2 u p ",
    "mongodb://u:p@a,b:2/x?tls=true": "mongodb tls://a:27017,tls://b:2 u p x",
    "amqp+ssl://u:p@mq/%2Fx": "amqp tls://mq:5671 u p /x",
    "SASL_SSL://a:1,b:2": "kafka tls://a:1,tls://b:2   ",
    "nats://a:1,nats://b:2": "nats a:1,b:2   ",
    "unix:///run/r.sock?db=0": "stream unix:/run/r.sock   ",
    "unix://:p@/run/r.sock?db=0": "stream unix:/run/r.sock   ",
    "unix:/run/what?": "stream unix:/run/what?   ",
    "connect_timeout=5 host=db user=u password=p dbname=x": "postgres db:5432 u p x",
    "postgresql+psycopg://u:p@/x?host=a:1&host=b:2": "postgres a:1,b:2 u p x",
    "db+postgresql+psycopg://u:p@db/x": "postgres db:5432 u p x",
    "jdbc:p6spy:mysql://db/x?user=u&password=p": "mysql db:3306 u p x",
    "cache+memcached://cache": "memcached cache:11211   ",
    "amqp://u:p@a/x;amqp://u:p@b/x": "amqp a:5672,b:5672 u p x",
    '["nats://a:1", "nats://b:2"]': "nats a:1,b:2   ",
    "Server=tcp:db,1434;User Id=sa;Password=p": "port db:1434   ",
    "Data Source=db;Initial Catalog=x;Encrypt=True": "port db:1433   ",
    "jdbc:sqlserver://db:1;user=u@x;password=p;encrypt=true": "port db:1   ",
    "mssql+pyodbc://u:p@db/x?driver=y": "port db:1433   ",
    "jdbc:oracle:thin:u/p@//db:1/x": "port db:1   ",
    "neo4j+s://u:p@db": "port tls://db:7687   ",
    "aerospike://u:p@db:3000": "port db:3000   ",
    "3000": "stream localhost:3000   ",
    ":3000": "stream localhost:3000   ",
    "server=db:80": "stream db:80   ",
    "env:80": "stream env:80   ",
    "file:80": "stream file:80   ",
    "postgres:5432": "stream postgres:5432   ",
  };
  for (const [text, wanted] of Object.entries(cases)) {
    const [target] = await read(text);
    const { kind, user, password, database, hosts = [target] } = target;
    const where = hosts.map(({ address }) => formatAddress(address)).join(",");
    assertEquals([kind, where, user, password, database].join(" "), wanted, text);
  }
  assertEquals((await read("host=a", "port=1", "host=b", "c:2")).map(({ label }) => label), [
    "postgres://a:1",
    "postgres://b",
    "c:2",
  ]);
  const lists: [string[], string[]][] = [
    [["postgres://a/x, redis://b"], ["postgres://a/x", "redis://b"]],
    [["redis://a/0,redis://b/1"], ["redis://a/0", "redis://b/1"]],
    [["http://a/up,https://b/up"], ["http://a/up", "https://b/up"]],
    [["tcp://a:1,tcp://b:2"], ["a:1", "b:2"]],
    [['["a:1", "http://b"]', "c:3"], ["a:1", "http://b", "c:3"]],
    [["http://a/?next=x,http://b"], ["http://a/?next=x,http://b"]],
    [["3000", "4000"], ["localhost:3000", "localhost:4000"]],
    [["0", "4000"], ["127.0.0.1:4000"]],
  ];
  for (const [words, labels] of lists) {
    assertEquals((await read(...words)).map(({ label }) => label), labels);
  }
  assertEquals((await read("ecto://db/x"))[0].label, "ecto://db/x (taken for PostgreSQL)");
  await assertRejects(
    () => read("Server=db;Uid=u;Pwd=p"),
    UsageError,
    "put postgres: or mysql: in front",
  );
  await assertRejects(() => read("Server=db\\shop;User Id=sa"), UsageError, "SQL Server");
});

test("no password of a connection string shows in a name or an error, however it is written", async () => {
  const random = seededRandom(3);
  const forms = [
    "cache:6379,password=#",
    "cache:x,password=#,ssl=true",
    "host=db password=# port=1",
    "host=db password='#'",
    "Host=db;Port=5432;Password=#;Username=u",
    "Server=db;Pwd = #",
    "u:#@tcp(db:3306)/x",
    "u:#@tcp(db:3306",
    "mongodb://u:#@a:1,b:2/x",
    "mysql://db/x;password=#",
    '{"host":"db","password":"#"}',
    '["redis://u:#@a", "b:1"]',
    "jdbc:sqlserver://db;user=u;password=#",
    "Server=db,1433;Password=#;User Id=sa",
    "jdbc:oracle:thin:u/#@db:1521/x",
    "amqp://u:#@a;amqp://u:QQ@b",
    "redis://a,rediss://u:#@b",
  ];
  const signs = "@:/?#=&%1a ,;'\"[(";
  const filler = () =>
    Array.from({ length: between(random, 0, 2) }, () => signs[between(random, 0, signs.length - 1)])
      .join("");
  const leaks = [];
  for (let round = 0; round < 3000; round++) {
    const text = forms[round % forms.length].replace("#", () => `QQ${filler()}QQ${filler()}`);
    const shown = await read(text).then(([{ label }]) => label, (error) => {
      assert(error instanceof UsageError, `${text}: ${error}`);
      return error.message;
    });
    if (/qq/i.test(shown)) leaks.push(`${text} shows as ${shown}`);
  }
  assertEquals(leaks.slice(0, 20), []);
  await assertRejects(() => read("amqp://u:hunter2"), UsageError, "'amqp://u:***'");
});

test("the rest of a password that a shell has split is not shown", async (t) => {
  for (const start of ["host=db password=a", "Host=db;Port=5432;Password=a"]) {
    const { code, stderr } = await t.run(`check ${start} hunter2`);
    assertMatch(stderr, /^netrex: the word after postgres:\S+ is no target; quote [a-z ]+\n$/);
    assertEquals(code, 2);
  }
});

test("a password in --send is hidden when the peer repeats it", async (t) => {
  const { address } = t.listen().serve(async (socket) =>
    socket.end(await socket.read(send.length))
  );
  const send = 'AUTH me hunter2\r\n{"password": "hunter3"}pwd=hunter4&b=2';
  const { stdout } = await fails(
    t,
    [address, "--send", send, "--expect", "never"],
    /got "AUTH \*\*\*/,
  );
  assertNotMatch(stdout, /hunter/);
});

test("a service with no probe gets a check of its port, which says so", async (t) => {
  const { address, port } = t.listen();
  const only = "connected \\(only the port is checked: netrex does not speak";
  await passes(
    t,
    [`jdbc:sqlserver://${address};password=hunter2`, `neo4j://u:hunter2@${address}`, port],
    RegExp(`^ok +sqlserver://${address} +${only} sqlserver.*\n.*${only} neo4j.*\n.* connected`),
  );
  await fails(t, `neo4j+s://${greeter(t, "plain text\r\n").address}`, /TLS/);
});

test("unix:// leaves a query out of the path", { needs: ["unix"] }, async (t) => {
  t.own(new Server(Deno.listen({ transport: "unix", path: t.path("r.sock") })));
  await passes(t, `unix://${t.path("r.sock")}?db=0&password=hunter2`, /r\.sock +connected/);
});

test("one host of several is enough, and for --closed all must be down", async (t) => {
  const [dead, silent, up] = [
    `127.0.0.1:${t.freePort()}`,
    t.listen().address,
    greeter(t, "+PONG\r\n").address,
  ];
  await passes(
    t,
    `--wait 1h -w 1h redis://${dead},${silent},${up}/0`,
    RegExp(`^ok .*/0  ${up}: accepting.*\n$`),
  );
  await fails(t, `redis://${dead},${dead}`, /: connection refused; .*: connection refused/);
  await fails(t, `--closed redis://${dead},${up}`, /still up/);
  await passes(t, `--closed redis://${dead},${dead}`);
});

test("env:NAME takes any target from a variable, and never shows a value that is none", async (t) => {
  const { address } = greeter(t, "+PONG\r\n");
  const env = {
    PLAIN: `${address}\r`,
    URL: `"redis://:hunter2@${address}"`,
    WORD: "hunter2",
    EMPTY: "",
    BAD: "redis://hunter2:x:y",
  };
  await passes(t, "env:PLAIN env:URL redis:env:PLAIN", /connected.*\n.*accepting.*\n.*accepting/, {
    env,
  });
  const causes = {
    WORD: "its value is not",
    EMPTY: "is empty",
    UNSET: "is not set",
    BAD: "no valid HOST",
    "redis://:hunter2@x": "with no \\$",
  };
  await Promise.all(
    Object.entries(causes).map(async ([name, cause]) => {
      const { code, stderr } = await t.run(`check env:${name}`, { env });
      assertMatch(stderr, RegExp(cause));
      assertEquals([code, /hunter/.test(stderr)], [2, false]);
    }),
  );
});

test("file: waits for a file, for its text, and for it to go", async (t) => {
  const target = `file:${t.path("log")}`;
  const waiter = t.netrex(checkArgs(`--wait forever ${target} --expect ^Started$`));
  await waiter.says(/no such file/);
  t.file("log", "Starting\r\n");
  await waiter.says(/got "Starting/);
  t.file(
    "log",
    new Uint8Array(
      Uint16Array.from(
        `\ufeff${"filler\r\n".repeat(200_000)}Started\r\n`,
        (each) => each.charCodeAt(0),
      ).buffer,
    ),
  );
  assertMatch((await waiter.exit()).stdout, /^ok .*matched/);
  await fails(t, `file:${t.path("")} --expect x`, /needs a regular file/);
  await passes(t, `file://${t.path("log")}`, /exists, 3.2 MB/);
  const leaving = t.netrex(checkArgs(`--wait forever --closed ${target}`));
  await leaving.says(/still up: exists/);
  Deno.removeSync(t.path("log"));
  assertEquals((await leaving.exit()).code, 0);
});

test("--stable waits for a file to stop growing", async (t) => {
  const path = t.file("download", "");
  const writer = setInterval(() => Deno.writeTextFileSync(path, "more", { append: true }), 20);
  const waiter = t.netrex(checkArgs(`--wait forever --stable 1s file:${path}`));
  await waiter.says(/still growing/).finally(() => clearInterval(writer));
  const { stdout } = await waiter.exit();
  assertMatch(stdout, RegExp(`^ok .*exists, ${formatBytes(Deno.statSync(path).size)}, stayed`));
});

test("--from gives each line its own assertions, over those of the command line", async (t) => {
  const web = responder(t, 'HTTP/1.1 503 Busy\r\nContent-Length: 11\r\n\r\n{"a":"b c"}').address;
  const lines = [
    "# The stack",
    "",
    `  http://${web}/#top --status 503 --expect-json 'a=b c' --expect b -H "X-A: 1" # a comment`,
    `${t.echoServer().address}\t--send up\\r\\n`,
    `127.0.0.1:${t.freePort()} --closed`,
    `${greeter(t, "down").address} -w 5 --expect "^\\w+$"`,
  ];
  const text = lines.join("\n");
  const utf16 = new Uint8Array(
    Uint16Array.from(`\ufeff${lines.join("\r\n")}`, (each) => each.charCodeAt(0)).buffer,
  );
  const own = greeter(t, "up").address;
  for (const contents of [text, `\ufeff${lines.join("\r\n")}\r\n\r\n`, utf16]) {
    const results = await resultsOf(t, [
      "--from",
      t.file("stack", contents),
      own,
      "--expect",
      "up",
      "--junit",
      t.path("report.xml"),
    ]);
    assertEquals(results.map(({ detail }) => detail), [
      "matched /up/",
      "got 503 Busy, matched /b/, has a=b c",
      "matched /up/",
      "down: connection refused",
      "matched /^\\w+$/",
    ]);
    assertMatch(Deno.readTextFileSync(t.path("report.xml")), /tests="5" failures="0"/);
  }
  await passes(t, "--from -", undefined, { input: own });
});

test("an error in --from names its line, and no secret", async (t) => {
  const cases = {
    "localhost": /line 3: .*port is missing/,
    "localhost:1 --status 200": /line 3: --status needs an http/,
    "localhost:1 --expcet x": /line 3: unknown option '--expcet'/,
    "localhost:1 --expect (": /line 3: bad value/,
    "localhost:1 --wait 5": /line 3: --wait is for the whole run/,
    "localhost:1 --send 'hunter2": /line 3: a ' quote is not closed/,
    "localhost:1 -w redis://:hunter2@db": /line 3: bad value/,
    "--closed": /line 3: it has flags but no target/,
    "redis://:hunter2@db:99999": /line 3: bad target/,
    "# nothing": /has no targets/,
  };
  await Promise.all(
    Object.entries(cases).map(async ([line, message], at) => {
      const { code, stderr } = await t.run(["check", "--from", t.file(`${at}`, `#\n\n${line}\n`)]);
      assertMatch(stderr, message);
      assertEquals([code, /hunter|\n./.test(stderr)], [2, false], stderr);
    }),
  );
});

test("any words are read back from a line that quotes them", () => {
  const random = seededRandom(4);
  const word = () =>
    Array.from({ length: between(random, 0, 6) }, () => "a #\\\"'\t$é"[between(random, 0, 8)]).join(
      "",
    );
  for (let round = 0; round < 1000; round++) {
    const words = [word(), word(), word()];
    assertEquals(
      splitWords(words.map((each) => `'${each.replaceAll("'", `'"'"'`)}'`).join(" ")),
      words,
    );
  }
});

test("under GitHub Actions a failure is an annotation too, which a peer cannot add to", async (t) => {
  const { address } = t.listen().serve((socket) => socket.end("100%\n::warning::x ##[error]y"));
  const args = ["--from", t.file("a,b", `\n${address} --expect up`)];
  const env = { GITHUB_ACTIONS: "true" };
  const { stdout, stderr } = await fails(t, args, /^FAIL.*\n$/, { env });
  assertMatch(
    stderr,
    /^::error file=.*a%2Cb,line=2,title=netrex check::127.*got "100%25\\n::warning.*\n$/,
  );
  assertNotMatch(stdout + stderr, /##\[/);
  assertEquals((await passes(t, address, undefined, { env })).stderr, "");
  assertEquals(jsonLines((await t.run([...checkArgs(args), "--json"], { env })).stderr), []);
});

test("a refused check with a long --timeout says that --wait was probably meant", async (t) => {
  const dead = `127.0.0.1:${t.freePort()}`;
  const { code, stderr } = await t.run(`check ${dead} --timeout=60`);
  assertMatch(stderr, /--timeout limits one try.*use --wait 60\n$/);
  assertEquals(code, 1);
  for (const flags of ["-w 2", "-w 60 --wait 100ms", "-w 60 --closed"]) {
    assertNotMatch((await t.run(`check ${dead} ${flags}`)).stderr, /limits one try/);
  }
});

test(
  "a direct check that fails points to a proxy in the environment",
  { needs: ["root", "ip"] },
  async (t) => {
    const [host, env] = [new Host(t), {
      HTTPS_PROXY: "http://127.0.0.1:3128",
      NO_PROXY: "",
      no_proxy: "",
    }];
    await fails(
      t,
      "https://10.0.0.1",
      /unreachable; HTTPS_PROXY is set, and --proxy env uses it/i,
      { host, env },
    );
  },
);

test("--run-anyway runs the command after a failure, and --fail-status sets the status", {
  needs: ["unix"],
}, async (t) => {
  const dead = `127.0.0.1:${t.freePort()}`;
  assertEquals((await t.run(`check ${dead} --fail-status 124 -- true`)).code, 124);
  const { code, stdout } = await t.run(`check ${dead} --fail-status 124 --run-anyway -- echo ran`);
  assertMatch(stdout, /^FAIL.*\nran\n$/);
  assertEquals(code, 0);
});

test("a --query that holds no statement is refused", async (t) => {
  for (const query of [";", "-- select 1", "/* select\n1 */ ;"]) {
    const { code, stderr } = await t.run(["check", "postgres://localhost:1", "--query", query]);
    assertEquals(code, 2);
    assertMatch(stderr, /for --query: it is empty/);
  }
});
