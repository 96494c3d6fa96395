// TLS and the tunnel on loopback. Each contender is two processes, with TCP at both outer ends.
import { certificate } from "../../tests/support/certificates.ts";
import type { Scope } from "../../tests/support/scope.ts";
import type { Contender, Job } from "./job.ts";
import { CONNECTION_RATE, loaded, ROUND_TRIP_RATE } from "./latency_jobs.ts";
import {
  type Forwarder,
  haproxyWith,
  netrex,
  netrexForward,
  onFreePort,
  outputOf,
  program,
} from "./rig.ts";
import { BULK, iperf } from "./throughput_jobs.ts";

/** A server's certificate and key, and the authority that a client verifies it by. */
function credentials(t: Scope) {
  const issuer = certificate(t, "authority", { names: "" });
  return { ...certificate(t, "localhost", { issuer }), ca: issuer.cert };
}

const netrexTls: Forwarder = async (t, target) => {
  const { cert, key, ca } = credentials(t);
  const far = await netrex(
    t,
    (port) => `forward tls://127.0.0.1:${port} 127.0.0.1:${target} --cert ${cert} --key ${key}`,
  );
  return await netrex(
    t,
    (port) => `forward 127.0.0.1:${port} tls://127.0.0.1:${far.port} --ca ${ca}`,
  );
};

const socatTls: Forwarder = async (t, target) => {
  const { cert, key, ca } = credentials(t);
  const listen = `bind=127.0.0.1,fork,verify=0,cert=${cert},key=${key}`;
  const far = await program(
    t,
    (port) => `socat OPENSSL-LISTEN:${port},${listen} TCP:127.0.0.1:${target}`,
  );
  const dial = `OPENSSL:127.0.0.1:${far.port},cafile=${ca}`;
  return await program(t, (port) => `socat TCP-LISTEN:${port},bind=127.0.0.1,fork ${dial}`);
};

/** It resumes no session, so that every handshake is a whole one, as netrex's are. */
const haproxyTls: Forwarder = async (t, target) => {
  const { cert, key, ca } = credentials(t);
  const both = t.file("both.pem", Deno.readTextFileSync(cert) + Deno.readTextFileSync(key));
  const far = await haproxyWith({ bind: `ssl crt ${both}` })(t, target);
  const server = `ssl ca-file ${ca} verifyhost localhost no-ssl-reuse`;
  return await haproxyWith({ server })(t, far.port);
};

const connecting = (forwarder: Forwarder) => loaded("connections", forwarder);

const TLS_JOBS: Job[] = [{
  title: "TLS on and off, iperf3",
  metrics: BULK,
  warms: ["netrex"],
  warmUp: 0,
  contenders: { netrex: iperf(netrexTls), socat: iperf(socatTls), haproxy: iperf(haproxyTls) },
  goals: [{ against: "socat", bound: 1.2 }, { against: "haproxy" }],
}, {
  title: "TLS handshakes",
  metrics: CONNECTION_RATE,
  warms: ["netrex"],
  contenders: { netrex: connecting(netrexTls), haproxy: connecting(haproxyTls) },
  goals: [{ against: "haproxy" }, {}],
}];

export const netrexTunnel: Forwarder = async (t, target) => {
  const env = { NETREX_TOKEN: crypto.randomUUID() };
  const relay = await onFreePort(t, (port) => t.netrex(`relay 127.0.0.1:${port} --quiet`, { env }));
  const via = `--via 127.0.0.1:${relay.port}`;
  return await onFreePort(
    t,
    (port) => t.netrex(`expose 127.0.0.1:${target} ${via} --port ${port} --quiet`, { env }),
  );
};

const sshTunnel: Forwarder = async (t, target) => {
  const key = t.path("key");
  await outputOf(t.spawn(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key]));
  if (Deno.uid() === 0) Deno.mkdirSync("/run/sshd", { recursive: true });
  const settings =
    `-h ${key} -o ListenAddress=127.0.0.1 -o AuthorizedKeysFile=${key}.pub -o StrictModes=no`;
  const sshd = await program(
    t,
    (port) => `/usr/sbin/sshd -De -f /dev/null -o PidFile=none -p ${port} ${settings}`,
  );
  const trust = "-F /dev/null -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null";
  return await program(
    t,
    (port) => `ssh -N ${trust} -i ${key} -p ${sshd.port} -R ${port}:127.0.0.1:${target} 127.0.0.1`,
  );
};

/** What a tunnel that did not encrypt or multiplex would cost. */
const twoForwards: Forwarder = async (t, target) =>
  await netrexForward()(t, (await netrexForward()(t, target)).port);

const tunnelled = (measure: (forwarder: Forwarder) => Contender, bound: number) => ({
  warms: ["netrex", "two forwards"],
  contenders: {
    netrex: measure(netrexTunnel),
    "two forwards": measure(twoForwards),
    "ssh -R": measure(sshTunnel),
  },
  goals: [{ against: "two forwards", bound }, { against: "ssh -R", bound: 1 }],
});

export const ENCRYPTED_JOBS: Job[] = [
  ...TLS_JOBS,
  { title: "Tunnel, iperf3", metrics: BULK, warmUp: 0, ...tunnelled(iperf, 0.3) },
  {
    title: "Tunnel, round trips",
    metrics: ROUND_TRIP_RATE,
    ...tunnelled((forwarder) => loaded("round-trips", forwarder), 0.7),
  },
  { title: "Tunnel, new connections", metrics: CONNECTION_RATE, ...tunnelled(connecting, 0.7) },
];
