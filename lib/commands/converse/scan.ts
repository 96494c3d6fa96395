// `-z`: connect, report and close.
import { type Endpoint, formatSocketAddress } from "../../base/endpoint.ts";
import { causeOf, codeOf, failedTo, ignore, UsageError } from "../../base/errors.ts";
import { sleep } from "../../base/time.ts";
import { formatAddress, type Target } from "../../net/address/address.ts";
import { Network } from "../../net/network.ts";
import { type NetSettings, unarmed } from "../../net/settings.ts";

export interface ScanPlan {
  readonly targets: readonly Target[];
  readonly net: NetSettings;
  readonly verbose: boolean;
  /** How long to wait for a UDP port to answer or prove unreachable. */
  readonly datagramWait: number;
}

const AT_ONCE = 32;

/** Whether a failure only means that nothing is there, which a scan says by its exit status. */
function showsClosed(error: unknown): boolean {
  const code = codeOf(error) ?? "";
  // A timeout that says how far it got came after the connection was made, or from a proxy.
  if (code === "ETIMEDOUT") return !/timed out[^:]*: /.test(causeOf(error));
  return /^(ECONNREFUSED|EHOSTUNREACH|ENOENT)$/.test(code);
}

/** Whether a UDP port answered. Rejects if it is unreachable. */
async function answers(endpoint: Endpoint, wait: number): Promise<boolean> {
  const reply = endpoint.readable.getReader().read().then(() => true);
  endpoint.writable.getWriter().write(new Uint8Array(1)).catch(ignore);
  return await Promise.race([reply, sleep(wait).then(() => false)]);
}

/** A note on how sure it is that the port is open. Rejects if it is not. */
async function probe(
  { address, source }: Target,
  network: Network,
  datagramWait: number,
): Promise<string> {
  const endpoint = await network.from(source).dial(address);
  try {
    const sure = address.transport !== "udp" || await answers(endpoint, datagramWait);
    return sure ? "open" : "open or filtered (no answer)";
  } catch (error) {
    throw failedTo(`connect to ${formatAddress(address)}`, error);
  } finally {
    endpoint.close();
  }
}

/** Exit status 0 if any target is open, as netcat has it. Results come in the order given. */
export async function runScan(plan: ScanPlan): Promise<number> {
  const { targets, verbose, datagramWait, net: { reporter, tcp: { source } } } = plan;
  const network = new Network(unarmed(plan.net));
  // One source port cannot be bound by many sockets at once.
  const window = source?.port ? 1 : AT_ONCE;
  const started: Promise<{ state: string } | { error: unknown }>[] = [];
  // A name that is not found would otherwise be reported for each of its ports.
  const told = new Set<string>();
  const isNews = (error: unknown) => {
    const cause = causeOf(error).replace(/:\d+/, "");
    return !told.has(cause) && Boolean(told.add(cause));
  };
  let [next, anyOpen] = [0, false];
  for (const { address } of targets) {
    while (next < targets.length && started.length < window) {
      started.push(
        probe(targets[next++], network, datagramWait).then(
          (state) => ({ state }),
          (error) => ({ error }),
        ),
      );
    }
    const result = await started.shift()!;
    const fields = { target: formatAddress(address) };
    if ("error" in result) {
      if (result.error instanceof UsageError) throw result.error;
      const cause = causeOf(result.error);
      if (verbose) reporter.error(cause, fields);
      else if (!showsClosed(result.error) && isNews(result.error)) reporter.error(cause, fields);
      continue;
    }
    anyOpen = true;
    const { host, port, transport } = address;
    const where = port ? `${host} ${port} port [${transport}]` : host;
    const what = formatSocketAddress({ host, port: port || undefined });
    const message = `Connection to ${where} succeeded! ${what} is ${result.state}`;
    if (verbose) reporter.result("open", message, fields);
  }
  return anyOpen ? 0 : 1;
}
