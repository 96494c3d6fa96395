// Orders certificates from a CA by ACME's HTTP challenge (RFC 8555). Import this lazily: the
// library is large.
//
// It brings an older copy of the X.509 library, and the two share a registry of algorithms that only
// the first to load can use. That is ours, since a relay starts by making a certificate. So nothing
// here calls on the library's own X.509 code, as its `auto` would.
import { Agent } from "node:https";
import acme from "acme-client";
import { causeOf, Failure } from "../../base/errors.ts";
import type { Identity } from "../../net/tls/settings.ts";
import type { AcmeSettings } from "../settings.ts";
import type { CertificateStore } from "./store.ts";

const REQUEST_MS = 30_000;
const MAX_REPLY_BYTES = 1 << 20;
/** An order's state is asked for soon at first, and for about two minutes in all. */
const POLLING = { backoffMin: 250, backoffMax: 5_000, backoffAttempts: 28 };

/** By the CA's origin, since the library has one HTTP client for the whole process. */
const agents = new Map<string, Agent>();

// Its own retries would wait for as long as the CA says, and lose the cause of a failed connection.
acme.axios.interceptors.request.clear();
acme.axios.interceptors.response.clear();
acme.axios.interceptors.request.use((request) => {
  const { origin, protocol } = new URL(request.url!);
  if (protocol !== "https:") throw new Failure(`the CA named ${origin}, which is not HTTPS`);
  return Object.assign(request, {
    httpsAgent: agents.get(origin),
    timeout: REQUEST_MS,
    maxContentLength: MAX_REPLY_BYTES,
    maxRedirects: 0,
    proxy: false,
  });
});
acme.axios.interceptors.response.use(undefined, (error) => {
  const host = URL.parse(error?.config?.url ?? "")?.host;
  throw host ? new Failure(`cannot reach the CA at ${host}: ${causeOf(error)}`) : error;
});

/** What the CA must find at each token's address, for as long as an order is open. */
export type Challenges = Map<string, string>;

async function authorize(
  client: acme.Client,
  order: acme.Order,
  challenges: Challenges,
): Promise<void> {
  for (const { status, challenges: offered } of await client.getAuthorizations(order)) {
    if (status === "valid") continue;
    const challenge = offered.find(({ type }) => type === "http-01");
    if (!challenge) throw new Failure("the CA offers no HTTP challenge");
    challenges.set(challenge.token, await client.getChallengeKeyAuthorization(challenge));
    try {
      await client.completeChallenge(challenge);
      await client.waitForValidStatus(challenge);
    } finally {
      challenges.delete(challenge.token);
    }
  }
}

/** The account is looked up for each order, so that one which the CA has lost is made anew. */
export async function order(
  host: string,
  { directory, email, ca }: AcmeSettings,
  store: CertificateStore,
  challenges: Challenges,
): Promise<Identity> {
  const { newKey, signingRequest } = await import("../../net/tls/temporary.ts");
  if (ca) agents.set(new URL(directory).origin, new Agent({ ca: [...ca] }));
  const accountKey = await store.accountKey(async () => (await newKey()).pem);
  const client = new acme.Client({ directoryUrl: directory, accountKey, ...POLLING });
  await client.createAccount({ termsOfServiceAgreed: true, contact: [`mailto:${email}`] });
  const placed = await client.createOrder({ identifiers: [{ type: "dns", value: host }] });
  await authorize(client, placed, challenges);
  await client.waitForValidStatus(placed);
  const { keys, pem: key } = await newKey();
  const finalized = await client.finalizeOrder(placed, await signingRequest(host, keys));
  return { cert: await client.getCertificate(finalized), key };
}
