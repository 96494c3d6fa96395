import { assert, assertEquals } from "@std/assert";
import { between, seededRandom } from "../../../lib/base/random.ts";
import { findInRequest } from "../../../lib/control/inspect/mask/logins.ts";
import { hide, restore } from "../../../lib/control/inspect/mask/secrets.ts";
import { findInSql } from "../../../lib/control/inspect/mask/sql.ts";
import { findInHeaders, findInText } from "../../../lib/control/inspect/mask/text.ts";
import { formatCommand } from "../../../lib/protocols/redis/resp.ts";
import { inspect, post } from "../../support/inspector.ts";

Deno.test("logins are masked, in text and in hex", () => {
  const sent = [
    post("", "Authorization: Bearer hunter2\r\n"),
    post(
      "",
      "cookie: id=hunter2\r\nX-Api-Key: hunter2\r\nReferer: http://me:hunter2@h/?token=hunter2\r\n",
    ),
    "GET /?a=1&access_token=hunter2&code=hunter2 HTTP/1.1\r\n\r\n",
    post("user=me&password=hunter2"),
    post('{"user": "me", "newPassword": "a\\"hunter2", "client_secret":"hunter2'),
    post('--b\r\nContent-Disposition: form-data; name="password"\r\n\r\nhunter2\r\n--b--'),
    post('{"tokens": ["a", "hunter2"]}'),
    post(JSON.stringify({ body: JSON.stringify({ password: 'a"hunter2' }) })),
    post(JSON.stringify({ query: 'mutation { login(password: "hunter2") }' })),
    post("<login><password>hunter2</password></login>"),
    "GET / HTTP/1.1\r\nbad header\r\nAuthorization: Basic hunter2\r\n\r\n",
    "*3\r\n$4\r\nauth\r\n$2\r\nme\r\n$7\r\nhunter2\r\n",
    "*5\r\n$5\r\nHELLO\r\n$1\r\n3\r\n$4\r\nAUTH\r\n$2\r\nme\r\n$7\r\nhunter2\r\n",
    ...[
      "AUTH hunter2\r\n",
      "PASS hunter2\r\n",
      "a1 LOGIN me hunter2\r\n",
      'CONNECT {"pass":"hunter2"}',
    ],
    "p\0\0\0\x0chunter2\0",
    "\x10\x1b\0\x04MQTT\x04\xc2\0\x3c\0\0\0\x02me\0\x07hunter2",
    `\x2b\0\0\x01\x8d\xa6\xff\x19\0\0\0\x01\x21${"\0".repeat(23)}me\0\x07hunter2`,
    "\x01\0\0\x05PLAIN\0\0\0\x0b\0me\0hunter2",
  ];
  for (const text of sent) {
    const shown = JSON.stringify(inspect(["up", text]));
    assert(shown.includes("**") && !/hunter|75 6e 74|74 65 72 32/.test(shown), shown);
  }
  const [{ request, response }] = inspect(
    ["up", post('{"author":"me"}', "Accept: */*\r\n")],
    ["down", "HTTP/1.1 204 OK\r\nSet-Cookie: id=hunter2\r\n\r\n"],
  );
  assertEquals([request.body.text, request.headers[0][1]], ['{"author":"me"}', "*/*"]);
  assertEquals(response.headers, [["Set-Cookie", "***"]]);
});

/** In each case, what stands in «» is to be hidden, and nothing else is. */
function hidesExactly(find, cases) {
  for (const marked of cases) {
    const text = marked.replace(/[«»]/g, "");
    const shown = hide(text, find(text));
    assertEquals(shown, marked.replace(/«[^»]*»/g, "***"));
    assertEquals(restore(shown, text, find), text);
  }
}

Deno.test("a body loses the values of its credentials, and nothing else", () => {
  hidesExactly(findInText, [
    "KeyError: 'quantity'",
    '{"keyword":"a","author_id":"7","total_tokens":12,"tokens":3,"key":"k","next_page_token":"p"}',
    '{"url":"https://shop.example/a","n":1,"email":"me@shop.example","signature":"abc"}',
    '{"pass":true,"token_type":"bearer","password_changed_at":"today","bypass":"no","secret":null}',
    '{"auth":{"user":"me","password":"«a\\"b»"},"pin_passcode":«1234»,"apiKey":"«k»","n":"x"}',
    '[{"tokens":["«a»","«b»"],"ids":["c"]},{"pass\\u0077ord":"«p»"}]',
    '{"db":"postgres:\\/\\/me:«p»@host\\/db","next":"/a?access_token=«t»&b=1"}',
    '{"body":"{\\"password\\":\\"«p»\\",\\"user\\":\\"me\\"}"}',
    'event: login\ndata: {"refresh_token":"«t»","n":1}\n\ndata: {"secret":"«s»"}\n',
    "user%5Bpassword%5D=«p%26q»&keyword=k&code=US&payload=%7B%22token%22%3A%22«t»%22%7D",
    "/back?code=«c»&state=s",
    "/blob?sv=1&sig=«s»&key=name",
    "Server=h;Password=«p»;Database=d",
    '<a token="«t»"><wsse:Password Type="x">«p»</wsse:Password><author>me</author></a>',
    "-----BEGIN PRIVATE KEY-----\n«abc\n»-----END PRIVATE KEY-----",
  ]);
  hidesExactly(findInHeaders, [
    "Stripe-Signature: t=1,v1=abc\nX-Hub-Signature-256: sha256=abc\nIdempotency-Key: 1",
    "Sec-WebSocket-Key: abc\nAccess-Control-Allow-Credentials: true\nWWW-Authenticate: Basic",
    "Authorization: Bearer «t»\nCookie: «a=1; b=2»\nX-Gitlab-Token: «t»\nX-Api-Key: «k»",
  ]);
});

Deno.test("SQL loses its passwords, and nothing else", () => {
  hidesExactly((sql) => findInSql(sql, false).secrets, [
    "ALTER ROLE bob PASSWORD E'«a\\'b»' VALID UNTIL '2030-01-01'",
    "create user bob with encrypted password /* x */ $q$«a'b»$q$",
    "DO $$ BEGIN CREATE ROLE a PASSWORD '«p»'; END $$",
    `SELECT password, 'a\\' FROM users WHERE keyword = 'k' AND "api_key" = '«it''s»'`,
    "INSERT INTO users (name, password, bio) VALUES ('a', crypt('«p»', '«s»'), 'b'), ('c', '«q»', 'd') RETURNING 'x'",
    "CREATE SUBSCRIPTION s CONNECTION 'host=h password=«p» dbname=d' PUBLICATION p",
  ]);
  hidesExactly((sql) => findInSql(sql, true).secrets, [
    `ALTER USER 'a'@'%' IDENTIFIED WITH caching_sha2_password BY "«p»" REPLACE '«q»'`,
    "SET PASSWORD FOR 'a'@'%' = '«p»'",
    "CHANGE MASTER TO MASTER_USER='u', MASTER_PASSWORD='«p»'",
  ]);
  const parameters = (sql, isMysql) => [...findInSql(sql, isMysql).parameters];
  assertEquals(parameters("UPDATE u SET password = $2 WHERE id = $1", false), [1]);
  assertEquals(parameters("INSERT INTO u (`a`, `token`, b) VALUES (?, ?, ?)", true), [1]);
});

Deno.test("Redis loses its passwords, and nothing else", () => {
  const cases = [
    ["GET session:42", ["data"], 'GET session:42 = 1) "data"'],
    [
      "CONFIG SET maxmemory 1 requirepass hunter2",
      [],
      "CONFIG SET maxmemory 1 requirepass *** = (empty)",
    ],
    [
      "CONFIG GET *",
      ["requirepass", "hunter2", "port", "1"],
      'CONFIG GET * = 1) "requirepass"\n2) ***\n3) "port"\n4) "1"',
    ],
    ["ACL SETUSER bob on >hunter2 ~*", [], "ACL SETUSER bob on >*** ~* = (empty)"],
    ["HSET u name me password hunter2", [], "HSET u name me password *** = (empty)"],
    ['SET u {"token":"hunter2"}', [], 'SET u "{\\"token\\":\\"***\\"}" = (empty)'],
  ];
  for (const [command, reply, shown] of cases) {
    const [entry] = inspect(["up", formatCommand(command.split(" "))], [
      "down",
      formatCommand(reply),
    ]);
    assertEquals(`${entry.data.text} = ${entry.reply.text}`, shown);
    assertEquals(entry.title, entry.data.text);
  }
  const [refused] = inspect(["up", formatCommand(["AUTH", "hunter2"])], [
    "down",
    "-ERR unknown command 'AUTH', with args beginning with: 'hunter2'\r\n",
  ]);
  assert(refused.failed && !JSON.stringify(refused).includes("hunter2"));
  hidesExactly(findInRequest, ["config set requirepass «p»\r\nGET session:42\r\n"]);
});

Deno.test("a masked value goes back only under its own name", () => {
  const original = '{"password":"real","token":"old"}';
  const edited = '{"note":"***","token":"new","password":"***"}';
  assertEquals(
    restore(edited, original, findInText),
    '{"note":"***","token":"new","password":"real"}',
  );
});

Deno.test("any text can be masked, and a password stays hidden wherever a body is cut", () => {
  const pieces = [...`{}[]":,\\'=&%<>$ \n`, "password", "://", "@", "%22", "\\u0022", "PASSWORD '"];
  for (let seed = 0; seed < 500; seed++) {
    const random = seededRandom(seed);
    const text = Array.from(
      { length: 40 },
      () => pieces[Math.floor(between(random, 0, pieces.length - 1))],
    ).join("");
    for (
      const { start, end } of [...findInRequest(text), ...findInSql(text, seed % 2 === 0).secrets]
    ) {
      assert(start >= 0 && start <= end && end <= text.length, text);
    }
  }
  const body = JSON.stringify({
    a: [1, { password: "ZZZZ" }],
    b: JSON.stringify({ token: "ZZZZ" }),
  });
  for (let end = 0; end < body.length; end++) {
    assert(!hide(body.slice(0, end), findInText(body.slice(0, end))).includes("Z"), `${end}`);
  }
});
