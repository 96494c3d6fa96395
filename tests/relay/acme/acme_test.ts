// Certificates from Pebble, Let's Encrypt's CA for tests. It dials each name that it is asked
// about, so everything runs on a host with no way out.
import { assert, assertEquals, assertMatch, assertNotEquals } from "@std/assert";
import { certificate } from "../../support/certificates.ts";
import { Host } from "../../support/namespaces.ts";
import { type Scope, test } from "../../support/scope.ts";
import { TOKEN } from "../../support/tunnel.ts";

const OPTIONS = { needs: ["root", "ip", "ss", "pebble", "curl", "openssl"], timeout: 120_000 };
const APP =
  `printf 'HTTP/1.1 200 OK\\r\\nContent-Length: 2\\r\\nConnection: close\\r\\n\\r\\nhi'; cat >/dev/null`;

function startAuthority(t: Scope, validSeconds: number) {
  const host = new Host(t);
  host.hosts("127.0.0.1 shop.apps.test other.apps.test\n127.0.0.9 lost.apps.test");
  const own = certificate(t);
  const pebble = {
    ...{ listenAddress: "127.0.0.1:14000", managementListenAddress: "127.0.0.1:15000" },
    ...{ certificate: own.cert, privateKey: own.key, httpPort: 80, tlsPort: 443 },
    certificateValidityPeriod: validSeconds,
  };
  const start = async () => {
    const config = t.file("pebble.json", JSON.stringify({ pebble }));
    const authority = t.spawn(["pebble", "-config", config], {
      host,
      env: { PEBBLE_VA_NOSLEEP: "1" },
    });
    await Promise.all([t.untilListening(14_000, host), t.untilListening(15_000, host)]);
    return authority;
  };
  const curl = (args: string) => t.spawn(`curl -sS --noproxy * ${args}`, { host }).exit();
  const options = { host, env: { NETREX_TOKEN: TOKEN, XDG_STATE_HOME: t.path("state") } };
  t.netrex(["-L", "127.0.0.1:3000", "-e", APP], options);
  return {
    start,
    curl,
    root: async () =>
      t.file(
        "root.pem",
        (await curl(`--cacert ${own.cert} https://localhost:15000/roots/0`)).stdout,
      ),
    async relay(more = "", trust = `--acme-ca ${own.cert}`) {
      const acme =
        `--acme ops@apps.test --acme-directory https://localhost:14000/dir ${trust} ${more}`;
      return (await t.start(
        `relay 127.0.0.1 --https 443 --http 80 --domain apps.test ${acme}`,
        options,
      ))[0];
    },
    expose: (args: string) => t.netrex(`expose ${args} --via 127.0.0.1`, options),
  };
}

const ordersAt = ({ stdout }: { stdout: string }) => stdout.match(/Added order/g)?.length ?? 0;

test(
  "a granted name gets a certificate and keeps it, and a failure is told and waited out",
  OPTIONS,
  async (t) => {
    const { start, relay, expose, curl, root } = startAuthority(t, 86_400);
    const [pebble, first] = await Promise.all([start(), relay()]);
    const trusting = `--cacert ${await root()}`;
    const shop = expose("shop@3000");
    await shop.says(/Exposed \S+ at https:\/\/shop.apps.test$/);
    assertEquals((await curl(`${trusting} -L http://shop.apps.test/`)).stdout, "hi");
    await shop.says(/^Got a certificate for shop.apps.test, valid until /);
    assertMatch((await curl("-k https://other.apps.test/")).stdout, /^404/);
    assertMatch((await curl("http://other.apps.test/.well-known/acme-challenge/x")).stdout, /^404/);
    assertEquals(ordersAt(pebble), 1);

    const failure =
      /warning: cannot get a certificate for lost.apps.test: .*refused.*; trying again in \d/;
    for (let round = 0; round < 2; round++) {
      const lost = expose("lost@3000 *.wild@3000");
      await Promise.all([lost.says(failure), lost.says(/a CA gives none for a wildcard/)]);
      lost.kill();
      await lost.exit();
    }
    assertEquals(ordersAt(pebble), 2);

    first.kill();
    pebble.kill();
    await Promise.all([first.exit(), pebble.exit()]);
    const second = await relay();
    await shop.says(/Exposed/, 2);
    assertEquals((await curl(`${trusting} https://shop.apps.test/`)).stdout, "hi");
    assert(!/certificate/.test(second.stderr));
    await expose("other@3000").says(/cannot reach the CA at localhost:14000: connection refused/);
    const folder = t.path("state/netrex/acme/localhost_14000_dir");
    const modes = [...Deno.readDirSync(folder)].map((
      { name },
    ) => [name, Deno.statSync(`${folder}/${name}`).mode! & 0o777]);
    assertEquals(modes.sort(), [["account.key", 0o600], ["shop.apps.test.pem", 0o600]]);
  },
);

test("a certificate is renewed before it runs out, from a CA that is trusted", {
  ...OPTIONS,
  slow: true,
}, async (t) => {
  const { start, relay, expose, curl } = startAuthority(t, 9);
  const [, doubtful] = await Promise.all([start(), relay("", "")]);
  const shop = expose("shop@3000");
  await shop.says(
    /cannot get a certificate for shop.apps.test: cannot reach the CA at .*certificate/,
  );
  doubtful.kill();
  await doubtful.exit();
  // The CA comes from 127.0.0.1.
  await relay("--allow 127.0.0.2");
  assertMatch((await curl("http://shop.apps.test/")).stdout, /^403/);
  const shown = async (nth: number) => {
    await shop.says(/^Got a certificate/, nth);
    return /Serial Number:.*/.exec(
      (await curl("-k --interface 127.0.0.2 -w %{certs} https://shop.apps.test/")).stdout,
    )![0];
  };
  assertNotEquals(await shown(1), await shown(2));
});

test(
  "one user cannot use up the CA's limit on new names",
  { ...OPTIONS, slow: true },
  async (t) => {
    const { relay, expose } = startAuthority(t, 9);
    await relay(`--users ${t.file("users", `ann ${TOKEN} --names listed`)}`);
    const ann = expose(
      `${Array.from({ length: 21 }, (_, at) => `n${at}@3000`).join(" ")} listed@3000`,
    );
    await ann.says(/cannot get a certificate/, 22);
    assertEquals(ann.stderr.match(/\S+ ann has had 20 new names in a week/g), [
      "n20.apps.test: ann has had 20 new names in a week",
    ]);
  },
);
