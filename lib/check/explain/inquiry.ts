// The further connections by which `--explain` tells one cause from another. Each goes to the
// target's own host, and only a repeat of the check itself bears a login.
import { formatSocketAddress } from "../../base/endpoint.ts";
import { causeOf, ignore } from "../../base/errors.ts";
import { onAbort, runningTime, withDeadline } from "../../base/time.ts";
import { writeAll } from "../../base/wire.ts";
import type { Location } from "../../net/driver.ts";
import { Network } from "../../net/network.ts";
import { unarmed } from "../../net/settings.ts";
import { acquire, AttemptRunner, type Job } from "../attempts/attempt_runner.ts";
import type { Outcome, Stage } from "../report/result.ts";
import { ANSWER_BYTES, saysEnough } from "./hello.ts";
import type { Trace } from "./trace.ts";

/** For a question to a server that has already been silent once. Any other gets all of `-w`. */
const PATIENCE_MS = 2_000;
/** How much longer than `-w` a repeat of the check may take. */
export const EXTRA_MS = 10_000;

export class Inquiry {
  /** What was tried here, to show after the attempt's own stages. */
  readonly stages: Stage[] = [];

  constructor(
    readonly job: Job,
    readonly outcome: Outcome,
    readonly trace: Trace,
    readonly signal: AbortSignal,
  ) {}

  /** Where the failure was, unless a server sent the check on to another host. */
  get address(): Location | undefined {
    const { address, socket } = this.trace.last?.target ?? {};
    const isOwn = address?.host === this.job.target.address.host && address.port !== 0;
    // A server that counts broken handshakes against a host asks for a pause.
    return isOwn && !socket && !this.outcome.pause ? address : undefined;
  }

  async #timed<Result>(work: () => Promise<Result>, tell: (result: Result) => string) {
    const began = runningTime();
    const result = await work();
    const ms = runningTime() - began;
    this.stages.push({ stage: "retry", text: tell(result), ms });
    return { result, ms };
  }

  /** Sends `bytes` on a new connection, and gives the start of the answer, which may be empty. */
  async #exchange(network: Network, to: Location, bytes?: Uint8Array): Promise<Uint8Array> {
    const answer = new Uint8Array(ANSWER_BYTES);
    let length: number | undefined;
    if (!await acquire(this.job, this.signal)) throw this.signal.reason;
    const limit = this.trace.ranOutOfTime ? PATIENCE_MS : this.job.settings.timeout;
    await withDeadline(limit, this.signal, async (signal) => {
      const wire = await network.wires.dial({ host: to.host, port: to.port }, signal);
      const withdraw = onAbort(signal, () => wire.close());
      try {
        length = 0;
        if (bytes) await writeAll(wire, bytes);
        while (bytes && !saysEnough(answer.subarray(0, length))) {
          const count = await wire.read(answer.subarray(length));
          if (!count) break;
          length += count;
        }
      } finally {
        withdraw();
        wire.close();
      }
    }).catch((error) => {
      if (length === undefined) throw error;
    }).finally(() => this.job.semaphore.release());
    return answer.slice(0, length);
  }

  /** Whatever family or source the check itself is held to. */
  async connects(to: Location): Promise<boolean> {
    const { net } = this.job;
    const tcp = { ...net.tcp, family: undefined, source: undefined };
    const work = () =>
      this.#exchange(new Network(unarmed({ ...net, tcp })), to).then(ignore, causeOf);
    const tell = (cause: string | void) => `${formatSocketAddress(to)}: ${cause ?? "connected"}`;
    return (await this.#timed(work, tell)).result === undefined;
  }

  /** `what` names the request, and `meaning` says what an answer is. */
  async ask(
    what: string,
    bytes: Uint8Array,
    meaning: (answer: Uint8Array) => string,
  ): Promise<Uint8Array> {
    const none = new Uint8Array(0);
    const { address } = this;
    if (!address) return none;
    const work = () => this.#exchange(this.job.network, address, bytes).catch(() => none);
    const tell = (got: Uint8Array) => `${what}: ${got.length > 0 ? meaning(got) : "no answer"}`;
    return (await this.#timed(work, tell)).result;
  }

  /** The check once more, with more time. Nothing if its request may change something. */
  async repeat(): Promise<{ result: Outcome; ms: number } | undefined> {
    const { job, signal } = this;
    if (job.target.kind === "http" && !/^(GET|HEAD|OPTIONS)$/.test(job.settings.method)) return;
    if (this.outcome.pause || !await acquire(job, signal)) return;
    const timeout = job.settings.timeout + EXTRA_MS;
    const settings = { ...job.settings, timeout, stable: undefined };
    const work = () => new AttemptRunner({ ...job, settings }, signal).outcome;
    return await this.#timed(work, ({ detail }) => `with more time: ${detail}`);
  }
}
