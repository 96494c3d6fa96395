// A setting that asks for protection is obeyed, or refused by name.
import { assertEquals, assertMatch, assertNotMatch, assertRejects } from "@std/assert";
import { UsageError } from "../../../lib/base/errors.ts";
import { parseCommandLine } from "../../../lib/cli/parse.ts";
import { readCheckTargets } from "../../../lib/commands/check/targets/targets.ts";
import { TABLE } from "../../../lib/commands/table.ts";
import { certificate } from "../../support/certificates.ts";
import { fails, passes, resultsOf } from "../../support/checks.ts";
import { textOf } from "../../support/data.ts";
import { test } from "../../support/scope.ts";
import { redisServer } from "../../support/services.ts";

const read = async (...words: string[]) =>
  (await readCheckTargets(parseCommandLine(TABLE, ["check", ...words])))[0];
const QUERY = ["--query", "select 1"];

test("each driver's words for TLS lead to TLS, and to what that driver verifies", async () => {
  const cases = {
    "postgres://db?ssl=verify-full": "5432 all",
    "postgres://db?ssl=require": "5432 nothing",
    "postgres://db?requiressl=1": "5432 nothing",
    "postgres://db?sslrootcert=system": "5432 all",
    "postgres://db?sslmode=verify-ca": "5432 all",
    "postgres://db?sslmode=require&sslaccept=strict&sslcert=ca.pem": "5432 all ca.pem",
    "postgres://db?sslmode=require&sslcert=ca.pem": "5432 chain ca.pem",
    "postgres://db?sslmode=require&ssl_min_protocol_version=TLSv1.3": "5432 nothing 1.3",
    "postgres://db/x;sslmode=verify-full": "5432 all",
    "postgres://db/x&sslmode=verify-full": "5432 all",
    "postgres://db/x?schema=a?sslmode=verify-full": "5432 all",
    "postgres://db/x?schema=a&amp;sslmode=verify-full": "5432 all",
    "postgres+tls://db?sslmode=disable": "5432 nothing",
    "postgres://db?sslmode=disable&sslcrl=x&gssencmode=disable": "plain",
    "host=db hostaddr=127.0.0.1 sslmode=verify-full": "5432 all db",
    "jdbc:postgresql://db/x?ssl=true": "5432 all",
    "jdbc:postgresql://db/x?ssl=true&sslfactory=org.postgresql.ssl.NonValidatingFactory":
      "5432 nothing",
    "r2dbcs:postgresql://db/x": "5432 nothing",
    "Host=db;Username=u;SSL Mode=Require;Trust Server Certificate=false": "5432 all",
    "Host=db;Username=u;Persist Security Info=true;Trust Server Certificate=false": "plain",
    "mysql://u@db?ssl_verify_identity=true": "3306 all",
    "mysql://u@db?ssl_verify_cert=true&ssl_ca=ca.pem": "3306 chain ca.pem",
    "mysql://u@db?ssl-mode=REQUIRED&ssl-ca=ca.pem": "3306 chain ca.pem",
    "mysql://u@db?sslaccept=strict&sslcert=ca.pem": "3306 all ca.pem",
    "mysql://u@db?sslaccept=accept_invalid_certs": "3306 nothing",
    'mysql://u@db?ssl={"rejectUnauthorized": true}': "3306 all",
    'mysql://u@db?ssl={"rejectUnauthorized": false}': "3306 nothing",
    "mysql://u@db?tls=custom": "3306 all",
    "mysql://u@/x?socket=/run/my.sock&ssl-mode=REQUIRED": "3306 nothing",
    "jdbc:mysql://db?user=u&useSSL=false&requireSSL=true": "3306 nothing",
    "jdbc:mysql://db?user=u&useSSL=true&verifyServerCertificate=true": "3306 chain",
    "jdbc:mysql://db?user=u&sslMode=REQUIRED&tlsVersions=TLSv1.3": "3306 nothing 1.3",
    "jdbc:mysql://db?user=u&sslMode=REQUIRED&tlsVersions=TLSv1.2,TLSv1.3": "3306 nothing",
    "jdbc:mysql://db?user=u&useSSL=false&useLocalSessionState=true": "plain",
    "jdbc:mariadb://db?user=u&useSsl=true&serverSslCert=ca.pem": "3306 all ca.pem",
    "redis://db?ssl=true": "6379 all",
    "redis://db?tls": "6379 all",
    "redis://db?ssl_cert_reqs=required": "6379 all",
    "redis://db?ssl_cert_reqs=none": "plain",
    "rediss://db?ssl=false": "6379 all",
    "rediss://db?ssl_ca_certs=ca.pem&ssl_check_hostname=false": "6379 chain ca.pem",
    "rediss+socket:///run/r.sock": "6379 all",
    "redis:host=db;ssl=true": "6379 all",
    "db:1,ssl=true,sslHost=cache,sslProtocols=Tls13": "1 all cache 1.3",
    "rediss://db:1,password=p": "1 all",
    "mongodb://db/?tls=false&ssl=true": "27017 all",
    "mongodb://db/?tlsCAFile=ca.pem": "27017 all ca.pem",
    "mongodb://db/?tls=true&tlsAllowInvalidHostnames=true": "27017 chain",
    "mongodb://db/?w=1;tls=true&tlsDisableOCSPEndpointCheck=true": "27017 all",
    "mongodb://%2Frun%2Fm.sock/?tls=true": "27017 all",
    "mongodb://u:p@db/?authMechanism=MONGODB-AWS&authSource=x": "plain",
    "amqp://mq?ssl=1": "5671 all",
    "amqp://mq?verify=verify_peer&cacertfile=ca.pem&server_name_indication=n": "5671 all ca.pem n",
    "kafka://mq:1?security.protocol=SASL_SSL&sasl.mechanism=PLAIN": "1 all",
    "nats://mq?tls=true": "4222 all",
    "mqtt://mq?secure=true": "8883 all",
    "mqtt+s://mq": "8883 all",
    "memcached://db?tls=1": "11211 all",
    "smtp://mail?requireTLS=true": "587 all starts",
    "smtp://mail?ssl=true": "465 all",
    "jdbc:mysql://db?user=u&useCursorFetch=true&classLoader=x&ttlSeconds=1": "plain",
    "mysql://u@db?auth_plugin=mysql_native_password&ssl_disabled=true": "plain",
    "postgres://db?gsslib=gssapi&sslsni=1&gssencmode=prefer&sslcertmode=allow": "plain",
    "mongodb://db/?tlsInsecure=false": "plain",
    "smtp://mail?encryption=null": "plain",
    "amqps://mq?server_name_indication=disable": "5671 all",
    "http://web?tls=true&sslcrl=x": "plain",
  };
  for (const [text, wanted] of Object.entries(cases)) {
    const target = await read(text, .../mysql|mariadb/.test(text) ? QUERY : []);
    const { address, trust, startsTls } = target;
    const { verify, caFile, serverName, needsTls13 } = trust ?? {};
    const parts = [
      address.port,
      verify,
      caFile,
      serverName,
      needsTls13 && "1.3",
      startsTls && "starts",
    ];
    assertEquals(
      address.transport === "tls" ? parts.filter(Boolean).join(" ") : "plain",
      wanted,
      text,
    );
  }
});

test("a setting that netrex cannot obey is refused by name", async () => {
  const cases = {
    "postgres://db?gssencmode=require": "gssencmode",
    "postgres://db?sslmode=verify-full&sslcrl=x": "sslcrl",
    "postgres://db?sslmode=verify-full&sslcrldir=x": "sslcrldir",
    "postgres://db?sslcertmode=require": "sslcertmode",
    "postgres://db?sslrootcert=system&sslmode=require": "sslrootcert=system",
    "postgres://db?sslnegotiation=direct": "sslnegotiation=direct",
    "postgres://db?require_auth=md5,!none": "require_auth",
    "postgres://db?channel_binding=yes": "channel_binding",
    "postgres://db?sslmod=require": "sslmod",
    "postgres+ssh://db": "+ssh",
    "host=/run/pg requirepeer=postgres": "requirepeer",
    "jdbc:postgresql://db?sslfactory=example.Pinned": "sslfactory",
    "jdbc:postgresql://db?ssl=true&sslhostnameverifier=x": "sslhostnameverifier",
    "jdbc:postgresql://db?socketFactory=x": "socketFactory",
    "Host=db;Username=u;Check Certificate Revocation=true": "Check Certificate Revocation",
    "jdbc:mysql://db?user=u&trustCertificateKeyStoreUrl=x": "trustCertificateKeyStoreUrl",
    "jdbc:mysql://db?user=u&disabledAuthenticationPlugins=x": "disabledAuthenticationPlugins",
    "jdbc:mariadb://db?user=u&restrictedAuth=x": "restrictedAuth",
    "mysql://u@db?ssl-cipher=x": "ssl-cipher",
    "mysql://u@db?ssl-capath=x": "ssl-capath",
    'mysql://u@db?ssl={"ca":"x"}': "ssl",
    "u:p@tcp(db)/x?serverPubKey=x": "serverPubKey",
    "u:p@tcp(db)/x?allowNativePasswords=false": "allowNativePasswords",
    "rediss://db?ssl_validate_ocsp=true": "ssl_validate_ocsp",
    "db:1,ssl=true,checkCertificateRevocation=true": "checkCertificateRevocation",
    "mongodb://db/?tls=true&tlsCRLFile=x": "tlsCRLFile",
    "amqps://u:p@mq?auth_mechanism=external": "auth_mechanism",
    "kafkas://mq?ssl.truststore.location=x": "ssl.truststore.location",
    "mqtt+wss://mq": "+wss",
    "smtps://mail?peer_fingerprint=x": "peer_fingerprint",
    "ssh://me;fingerprint=x@host": "fingerprint",
    "dns+tls://name": "+tls",
  };
  for (const [text, name] of Object.entries(cases)) {
    const { why } = await assertRejects(() => read(text, ...QUERY), UsageError, undefined, text) as
      & UsageError
      & { why: string };
    assertMatch(why, RegExp(`(^| )${RegExp.escape(name)}[ ,:]`), text);
  }
  await read("jdbc:mysql://db?user=u&trustCertificateKeyStoreUrl=x", "--ca", "ca.pem", ...QUERY);
});

test("--ca makes TLS a must where it is the server's choice, unless it is for another target", async () => {
  for (const url of ["postgres://db", "postgres://a,b", "mysql://u@db", "nats://mq"]) {
    const target = await read(url, "--ca", "ca.pem", ...QUERY);
    for (const { address } of target.hosts ?? [target]) assertEquals(address.transport, "tls", url);
    assertEquals(
      (await read(url, "https://web", "--ca", "ca.pem", ...QUERY)).address.transport,
      "tcp",
    );
  }
});

test("a plain check of MySQL keeps back a login that the URL guards", async () => {
  const guards = [
    "ssl_verify_cert=1",
    "allowPublicKeyRetrieval=false",
    "serverPubKey=x",
    "ssl-crl=x",
  ];
  for (const guard of guards) {
    assertEquals((await read(`mysql://u:p@db?${guard}`)).password, undefined, guard);
  }
  assertEquals((await read("mysql://u:p@db?allowPublicKeyRetrieval=true")).password, "p");
});

test("a scheme in front of env: keeps the TLS that either of them asks for", async (t) => {
  const firstBytes: number[] = [];
  const { address } = t.listen().serve(async (socket) => {
    firstBytes.push((await socket.read(1))[0]);
    await socket.end("-NOAUTH\r\n");
  });
  const cases = [
    ["redis", `rediss://:hunter2@${address}`],
    ["redis", `redis+tls://:hunter2@${address}`],
    ["redis", `tls://:hunter2@${address}`],
    ["redis", `valkeys://:hunter2@${address}`],
    ["rediss", `redis://:hunter2@${address}`],
    ["rediss", `${address},password=hunter2`],
    ["amqp", `amqps://u:hunter2@${address}`],
    ["mqtt", `ssl://u:hunter2@${address}`],
    ["kafka", `SASL_SSL://${address}`],
    ["http", `https://u:hunter2@${address}`],
  ];
  const env = Object.fromEntries(cases.map(([, value], at) => [`U${at}`, value]));
  const results = await resultsOf(t, cases.map(([front], at) => `${front}:env:U${at}`), { env });
  assertEquals(results.map(({ ok }) => ok), cases.map(() => false));
  // Each began with a TLS handshake record.
  assertEquals(firstBytes, cases.map(() => 0x16));
});

test("a URL's CA, client certificate, server name and TLS version are used", {
  needs: ["redis-server", "openssl"],
}, async (t) => {
  const [port, ca] = [t.freePort(), certificate(t, "ca")];
  const own = certificate(t, "cache", { issuer: ca, names: "DNS:cache.test" });
  const client = certificate(t, "client", { issuer: ca });
  const files = [
    "--tls-cert-file",
    own.cert,
    "--tls-key-file",
    own.key,
    "--tls-ca-cert-file",
    ca.cert,
  ];
  await redisServer(t, 0, "--tls-port", port, ...files, "--tls-protocols", "TLSv1.2")
    .prints(/Ready to accept/);
  const url = `redis://127.0.0.1:${port}?ssl_ca_certs=${ca.cert}` +
    `&ssl_certfile=${client.cert}&ssl_keyfile=${client.key}`;
  await passes(t, `${url}&sslHost=cache.test`, /accepting clients, TLSv1.2, 29 days left \(/);
  await fails(
    t,
    [url, `${url}&sslHost=cache.test&ssl_min_version=TLSv1_3`],
    /wrong name.*\n.*chose TLSv1.2, and the URL requires 1.3/,
  );
});

test("a PostgreSQL server cannot get round require_auth or channel_binding", async (t) => {
  const request = (
    code: number,
    text = "",
  ) => [0x52, 0, 0, 0, 8 + text.length, 0, 0, 0, code, ...new TextEncoder().encode(text)];
  const [sasl, cleartext, ok] = [request(10, "SCRAM-SHA-256\0\0"), request(3), request(0)];
  const ready = [0x5a, 0, 0, 0, 5, 0x49];
  const cases: [string, number[], RegExp][] = [
    ["require_auth=scram-sha-256", cleartext, /asked for password, against require_auth/],
    ["require_auth=!password", [...sasl, ...cleartext], /asked for password/],
    ["require_auth=scram-sha-256", [...sasl, ...ok, ...ready], /broke off SCRAM/],
    ["require_auth=scram-sha-256", [...sasl, ...request(12, "v=AAAA"), ...ok, ...ready], /SASL/],
    ["require_auth=md5", [...ok, ...ready], /asked for no password/],
    ["require_auth=md5", ready, /expected PostgreSQL/],
    ["channel_binding=require", cleartext, /needs TLS/],
  ];
  const heard: Promise<Uint8Array>[] = [];
  const urls = cases.map(([setting, reply]) => {
    const { address } = t.listen().serve(async (socket) => {
      await socket.read(8);
      await socket.send(Uint8Array.from(reply));
      await heard[heard.push(socket.readAll()) - 1];
    });
    return `postgres://u:hunter2@${address}?sslmode=disable&${setting}`;
  });
  const results = await resultsOf(t, [...urls, ...QUERY]);
  cases.forEach(([, , cause], at) => assertMatch(results[at].detail, cause));
  assertEquals(heard.length, cases.length);
  for (const bytes of await Promise.all(heard)) assertNotMatch(textOf(bytes), /hunter2|select/);
});
