// The near end of a conversation: its input, its output, and each peer's own local partner.
import { type Endpoint, formatSocketAddress, wrapEndpoint } from "../../base/endpoint.ts";
import { Failure } from "../../base/errors.ts";
import type { Stage } from "../../base/stage.ts";
import { sleep } from "../../base/time.ts";
import {
  type Child,
  childEndpoint,
  type ChildSettings,
  commandName,
  variablesFor,
} from "../../local/child.ts";
import { generatorInput, type GeneratorSettings } from "../../local/generator.ts";
import { qosClient, qosServer, type QosSettings } from "../../local/qos.ts";
import { echo } from "../../local/responder.ts";
import { dialectOf } from "../../local/status.ts";
import { keyboardInput, stdinInput } from "../../local/stdin.ts";
import type { OutputFormat } from "../../local/stdout.ts";
import { closeStdout, kindOf } from "../../os/stdio.ts";
import type { InputState } from "../../router/timeouts.ts";
import type { Peer } from "../../router/peer.ts";
import { crlf } from "../../stages/crlf.ts";
import { gather } from "../../stages/gather.ts";
import { lines } from "../../stages/lines.ts";
import { withStages } from "../../stages/staged.ts";
import { startProgress } from "./progress.ts";
import type { Route } from "../route.ts";
import type { Runtime } from "../runtime.ts";

export type InputPlan =
  | { readonly mode: "none" | "echo" | "pfqossrv" }
  | { readonly mode: "stdin"; readonly keys: boolean; readonly endsAtNull: boolean }
  | { readonly mode: "generator"; readonly settings: GeneratorSettings }
  | { readonly mode: "pfqoscli"; readonly settings: QosSettings }
  | { readonly mode: "exec" | "exec-shared"; readonly command: ChildSettings["command"] };

export interface LocalPlan {
  readonly input: InputPlan;
  readonly output?: OutputFormat;
  readonly crlf: boolean;
  readonly lines: boolean;
  readonly sendSize?: number;
}

export class LocalSide {
  /** What goes to every peer, if anything does. */
  readonly input?: Endpoint;
  readonly #plan: LocalPlan;
  readonly #route: Route;
  readonly #runtime: Runtime;
  readonly #shaping: Stage[];
  readonly #output?: Peer;
  /** The shared child's own input. */
  readonly #childInput?: Peer;
  #sharedChild?: Child;
  #endProgress = () => {};

  /** `listens` because a listener started by a script must not take a null stdin for an ended one. */
  constructor(plan: LocalPlan, route: Route, listens: boolean) {
    const { runtime, runtime: { router, reporter } } = this.#route = route;
    this.#plan = plan;
    this.#runtime = runtime;
    this.#shaping = [
      ...(plan.crlf ? [crlf] : []),
      ...(plan.lines ? [lines] : []),
      ...(plan.sendSize ? [gather(plan.sendSize)] : []),
    ];
    const [source, state] = this.#openInput(listens) ?? [];
    router.inputState = state ?? "unused";
    if (source && state === "answering") this.#childInput = router.addOutput(source, () => {});
    // The router writes to an input too, so it gets one without the child's writable.
    this.input = source &&
      this.#shaped(
        wrapEndpoint(source, { writable: new WritableStream() }),
      );

    // Payload on the terminal would run into the progress line, so it ends the line for good.
    const sharesTerminal = Deno.stdout.isTerminal();
    this.#output = plan.output &&
      runtime.printTo(plan.output, () => sharesTerminal && this.#endProgress());
    if (Deno.stderr.isTerminal()) {
      const uses = { stdin: plan.input.mode === "stdin", stdout: plan.output !== undefined };
      this.#endProgress = startProgress(router.totals, uses, reporter);
    }
  }

  #openInput(listens: boolean): [Endpoint, InputState] | undefined {
    const { input } = this.#plan;
    if (input.mode === "generator") return [generatorInput(input.settings), "open"];
    if (input.mode === "exec-shared") {
      return [this.#sharedChild = childEndpoint(input), "answering"];
    }
    if (input.mode !== "stdin") return undefined;
    const kind = kindOf("stdin");
    if (kind === "null" && listens && !input.endsAtNull) return undefined;
    if (kind !== "terminal") return [stdinInput(), "open"];
    const interrupt = () => this.#runtime.interrupt();
    return [input.keys ? keyboardInput(interrupt) : stdinInput(), "terminal"];
  }

  #shaped(source: Endpoint): Endpoint {
    const staged = withStages(source, this.#shaping);
    const framed = this.#plan.lines || this.#plan.sendSize !== undefined;
    return this.#route.faults.set.inject(
      framed ? wrapEndpoint(staged, { framing: "message" }) : staged,
      "input",
    );
  }

  /** The endpoint that talks with this peer alone, in the modes that have one. */
  localPartnerFor(peer: Endpoint): Endpoint | undefined {
    const { input } = this.#plan;
    switch (input.mode) {
      case "exec":
        return this.#shaped(
          childEndpoint(input, variablesFor(peer, dialectOf(this.#runtime.reporter))),
        );
      case "echo":
        return this.#shaped(echo(peer));
      case "pfqossrv":
        return this.#shaped(qosServer());
      case "pfqoscli":
        return this.#shaped(qosClient(peer, input.settings, this.#runtime.reporter, (replies) => {
          const beacon = formatSocketAddress(peer.remote);
          const unanswered = replies === 0 && input.settings.count !== Infinity;
          if (unanswered) this.#runtime.fail(new Failure(`no reply from ${beacon}`));
        }));
      default:
        return undefined;
    }
  }

  /**
   * Stops the run if the shared child dies while nobody is connected, when its end would not be read.
   * What a successful one has written is kept for the next peer.
   */
  async watchSharedChild(firstTries: Promise<unknown>): Promise<void> {
    const [child, runtime] = [this.#sharedChild, this.#runtime];
    if (!child) return;
    const status = await child.exited;
    if (status === 0) await Promise.all([child.gone, firstTries]);
    if (runtime.router.peers.size > 0 || runtime.stopping.aborted) return;
    const name = commandName(this.#plan.input as ChildSettings);
    if (status !== 0) runtime.fail(new Failure(`'${name}' exited with status ${status}`));
    runtime.stop();
  }

  /** For a run with one peer. Whoever reads stdout learns of its end, while input may go on. */
  closeStdoutAfterPeer(): void {
    const { router } = this.#runtime;
    router.onPeerEnded = () => this.#output?.endWrite().then(closeStdout);
  }

  /** Tells a shared child that no peer will send it any more. */
  conclude(): void {
    if (!this.#childInput?.takesData) return;
    this.#childInput.endWrite();
    this.#runtime.router.inputState = "concluding";
  }

  /** Waits until all that was received has been written, and a shared child has had time to exit. */
  async close(): Promise<void> {
    await this.#output?.endWrite();
    await Promise.race([this.#childInput?.endWrite(), sleep(this.#runtime.settings.drain)]);
    this.#endProgress();
  }
}
