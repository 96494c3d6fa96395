// One request to a control port. `fetch` will not do: it obeys HTTP_PROXY, and loads slowly.
import { concat } from "../../base/bytes.ts";
import { failedTo, Failure, UsageError } from "../../base/errors.ts";
import { encode } from "../../base/text.ts";
import { withDeadline } from "../../base/time.ts";
import { type Wire, writeAll } from "../../base/wire.ts";
import { type Address, formatAddress } from "../../net/address/address.ts";
import { closingOnFailure } from "../../net/handshake.ts";
import { formatHead, type Header, hostHeader, readHead, statusOf } from "../../net/http/head.ts";
import type { Network } from "../../net/network.ts";
import { unixDriver } from "../../net/unix/stream.ts";
import { TOKEN_VARIABLE } from "../common/control_plan.ts";

const TIMEOUT_MS = 15_000;
const MAX_REPLY_BYTES = 64 << 20;

async function readToEnd(wire: Wire): Promise<string> {
  const [parts, buffer] = [[] as Uint8Array[], new Uint8Array(64 << 10)];
  for (let size = 0, count; (count = await wire.read(buffer)) !== null;) {
    if ((size += count) > MAX_REPLY_BYTES) throw new Failure("its reply is larger than 64 MiB");
    parts.push(buffer.slice(0, count));
  }
  return new TextDecoder().decode(concat(parts));
}

export class ControlClient {
  constructor(readonly address: Address, readonly network: Network, readonly token?: string) {}

  /** Bad input that the other end finds is a `UsageError`, as if it had been found here. */
  async call<Reply>(method: string, steps: readonly string[], body?: unknown): Promise<Reply> {
    const where = formatAddress(this.address);
    const path = steps.map((step) => `/${encodeURIComponent(step)}`).join("");
    const exchange = (signal: AbortSignal) => this.#exchange(`${method} ${path}`, body, signal);
    const [status, text] = await withDeadline(TIMEOUT_MS, undefined, exchange).catch((error) => {
      throw failedTo(`reach the control port ${where}`, error);
    });
    if (status.startsWith("204")) return undefined as Reply;
    const foreign = new Failure(
      `${where} is not a control port that knows this: it said ${status}`,
    );
    const reply = await Promise.try(() => JSON.parse(text)).catch(() => undefined);
    if (typeof reply !== "object" || reply === null) throw foreign;
    if (status.startsWith("2")) return reply;
    if (typeof reply.error !== "string") throw foreign;
    if (status.startsWith("400")) throw new UsageError(reply.error);
    throw new Failure(reply.error + (status.startsWith("401") ? `; see ${TOKEN_VARIABLE}` : ""));
  }

  /** In HTTP/1.0, whose reply is not chunked and ends with the connection. */
  async #exchange(request: string, body: unknown, signal: AbortSignal): Promise<[string, string]> {
    const { address, network, token } = this;
    const isUnix = address.transport === "unix";
    const bytes = encode(JSON.stringify(body) ?? "");
    const headers: Header[] = [
      ["Host", isUnix ? "localhost" : hostHeader(address)],
      ["Content-Type", "application/json"],
      ["Content-Length", `${bytes.length}`],
    ];
    if (token) headers.push(["Authorization", `Bearer ${token}`]);
    const driver = isUnix ? unixDriver(network.reporter) : network.wires;
    const wire = await driver.dial(address, signal);
    return await closingOnFailure(wire, signal, async () => {
      await writeAll(wire, concat([formatHead(`${request} HTTP/1.0`, headers), bytes]));
      const [head, rest] = await readHead(wire, "response", "it");
      const text = await readToEnd(rest);
      wire.close();
      return [statusOf(head), text];
    });
  }
}
