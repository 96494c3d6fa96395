// Why TLS failed, or was needed.
import { causeOf, codeOf } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";
import { describeCertificate, formatDate } from "../../net/tls/certificate.ts";
import { CertificateFailure, type Chain } from "../../net/tls/trust.ts";
import { type CheckTarget, usesTls } from "../model.ts";
import { PROBES } from "../probes/table.ts";
import type { Diagnosis } from "../report/result.ts";
import { choiceIn, clientHello, isTlsRecord } from "./hello.ts";
import type { Inquiry } from "./inquiry.ts";

/** Servers of most plain protocols answer it, if only with an error. */
const PLAIN_REQUEST = encode("HEAD / HTTP/1.0\r\n\r\n");
const SILENT = /^(ENODATA|ECONNRESET|EPIPE|ETIMEDOUT)$/;

/** How to write a target of this kind, with TLS or without. */
function spelling({ kind }: CheckTarget, withTls: boolean): string {
  if (kind === "websocket") return withTls ? "wss://" : "ws://";
  const { schemes, tlsSchemes } = PROBES[kind];
  const [scheme] = Object.keys((withTls ? tlsSchemes : schemes) ?? {});
  if (scheme && kind !== "port") return `${scheme}://`;
  if (kind === "stream") return withTls ? "tls://" : "tcp://";
  return withTls ? "the URL's form for TLS" : "the URL's form without TLS";
}

function datesCause(chain: Chain, cause: string): Diagnosis {
  const now = new Date();
  const all = chain.map(describeCertificate);
  const stale = all.find(({ validFrom, expires }) => now < validFrom || now > expires) ?? all[0];
  const clock = `this host's clock says ${formatDate(now)}`;
  if (now < stale.validFrom) {
    return { kind: "not-yet-valid", cause, advice: `check both clocks; ${clock}` };
  }
  if (stale === all[0]) {
    return { kind: "expired", cause, advice: `renew it, and have the server load it; ${clock}` };
  }
  return {
    kind: "expired-intermediate",
    cause: `the server's own certificate is in date, but ${cause}`,
    advice: "replace that intermediate in the server's chain with its issuer's current one",
  };
}

function certificateCause({ flaw, message: cause }: CertificateFailure, chain: Chain): Diagnosis {
  const { issuer } = describeCertificate(chain[0]);
  if (flaw === "dates") return datesCause(chain, cause);
  if (flaw === "name") {
    const advice = "connect by a name that it lists, or give that name to --sni";
    return { kind: "wrong-name", cause, advice };
  }
  if (flaw === "no intermediate") {
    return {
      kind: "missing-intermediate",
      cause: `the server did not send the certificate of its issuer, ${issuer}, which is no ` +
        "trusted root, so an intermediate is probably missing",
      advice: "have the server send its full chain: its own certificate and then the " +
        "intermediate, in one file; only a root of your own has to be trusted here instead",
    };
  }
  return {
    kind: "untrusted",
    cause: flaw === "self-signed"
      ? "the certificate is self-signed, and is not trusted here"
      : "the chain does not lead to a root that is trusted here",
    advice: `give --ca ${flaw === "self-signed" ? "a copy of it" : "the root's certificate"}`,
  };
}

function plainPort({ job }: Inquiry): Diagnosis {
  return {
    kind: "plain-port",
    cause: "TLS was spoken to a port that answers in the clear",
    advice: `use ${spelling(job.target, false)}, or the server's port for TLS`,
  };
}

const CLIENT_CERTIFICATE: Diagnosis = {
  kind: "client-certificate",
  cause: "the server wants a client certificate, and got none that it accepts",
  advice: "give --cert and --key one from an issuer that the server trusts",
};

function hello(inquiry: Inquiry, offer: Parameters<typeof clientHello>[1]): Promise<Uint8Array> {
  const { job: { net, target } } = inquiry;
  const name = net.tls.serverName ?? target.trust?.serverName ?? target.address.host;
  const isBroad = offer === "everything";
  const meaning = (answer: Uint8Array) => {
    const choice = choiceIn(answer);
    if (choice) return isBroad ? `it chose ${choice}` : "accepted";
    return isTlsRecord(answer) ? "a TLS alert" : "an answer that is not TLS";
  };
  const what = isBroad ? "a TLS hello with older ciphers too" : "a TLS hello";
  return inquiry.ask(what, clientHello(name, offer), meaning);
}

/** One alert stands both for a missing cipher and for a missing client certificate. */
async function refusalCause(inquiry: Inquiry, said: string): Promise<Diagnosis | undefined> {
  const mayAsk = !inquiry.trace.last?.negotiatesTls;
  if (mayAsk && choiceIn(await hello(inquiry, "as the runtime"))) {
    return /client certificate/.test(said) ? CLIENT_CERTIFICATE : undefined;
  }
  const choice = mayAsk ? choiceIn(await hello(inquiry, "everything")) : undefined;
  if (!choice && !/cipher|neither TLS/.test(said)) return;
  return {
    kind: "cipher",
    cause: choice
      ? `the server wants ${choice}, which netrex's runtime lacks`
      : "the server takes no cipher that netrex's runtime has, or does not know the name (--sni)",
    advice: "have it offer TLS 1.3, or TLS 1.2 with ECDHE and AES-GCM or ChaCha20; " +
      "until then, tcp:// checks the port alone",
  };
}

/** Nothing if TLS is not at fault, or if the server is only silent. */
export async function tlsCause(inquiry: Inquiry): Promise<Diagnosis | undefined> {
  const { trace, outcome } = inquiry;
  const step = trace.lastSteps.find(({ stage }) => stage === "tls");
  if (!step) return;
  if (/requires a client certificate|refused our certificate/.test(outcome.detail)) {
    return CLIENT_CERTIFICATE;
  }
  if (/, fewer than \d+|expired on/.test(outcome.detail) && step.found) {
    const advice = "renew it, and have the server load the new chain";
    return { kind: "expiring", cause: outcome.detail, advice };
  }
  if (step.found) return;
  const { error, shown } = step;
  if (error instanceof CertificateFailure) return certificateCause(error, shown!.chain);
  if (shown) {
    const advice = "have the certificate issued again; the chain is above";
    return { kind: "bad-certificate", cause: causeOf(error), advice };
  }
  const code = error ? codeOf(error) ?? "" : "ETIMEDOUT";
  if (code === "EPROTO") return plainPort(inquiry);
  if (SILENT.test(code) && !trace.last?.negotiatesTls) {
    const meaning = (got: Uint8Array) => isTlsRecord(got) ? "a TLS alert" : "answered";
    const answer = await inquiry.ask("a request in the clear", PLAIN_REQUEST, meaning);
    if (answer.length > 0 && !isTlsRecord(answer)) return plainPort(inquiry);
  }
  // Some servers hang up on a hello that they cannot take, with no alert.
  return error ? await refusalCause(inquiry, causeOf(error)) : undefined;
}

/** For a failure in the clear. Web servers answer such a request with 400, and others leave. */
export async function tlsPortCause(inquiry: Inquiry): Promise<Diagnosis | undefined> {
  const { trace: { last, reply, lastSteps, readyAt }, outcome: { code, facts }, job } = inquiry;
  if (readyAt === undefined || !last || usesTls(last.target)) return;
  if (lastSteps.some(({ stage }) => stage === "tls")) return;
  const mayBe = reply.length === 0 || facts?.status === 400 || code === "EPROTO";
  if (!isTlsRecord(reply) && !(mayBe && isTlsRecord(await hello(inquiry, "as the runtime")))) {
    return;
  }
  return {
    kind: "tls-port",
    cause: "the port speaks TLS, and was spoken to in the clear",
    advice: `use ${spelling(job.target, true)}`,
  };
}
