// `netrex replay --match`: each HTTP request gets the reply that was recorded for it.
import type { Endpoint, Listener } from "../../base/endpoint.ts";
import { Failure } from "../../base/errors.ts";
import { Network } from "../../net/network.ts";
import { clientLimitFor } from "../client_limit.ts";
import type { Ends, Route, Target } from "../route.ts";
import { SocketSource } from "../sources/socket.ts";
import { RecordedReplies } from "./recorded_replies.ts";
import type { ReplayPlan } from "./replay.ts";
import { Responder } from "./responder.ts";

type MatchPlan = ReplayPlan & { readonly venue: Extract<ReplayPlan["venue"], { keep: boolean }> };

export function matchingEnds(plan: MatchPlan): Ends {
  const network = new Network(plan.net);
  const limit = clientLimitFor(undefined, false, 1);
  return {
    source: new SocketSource([plan.venue.listen], (address) => network.listen(address), limit),
    target: new Matching(plan),
  };
}

class Matching implements Target {
  readonly addresses = ["(the recording)"];
  readonly #replies: RecordedReplies;
  /** Each aborts to have a connection end between two requests. */
  readonly #connections = new Set<AbortController>();
  #isOpen = false;

  constructor(readonly plan: MatchPlan) {
    const { conversations, spool, net: { reporter } } = plan;
    this.#replies = new RecordedReplies(conversations, spool, (text) => reporter.warn(text));
    if (this.#replies.count === 0) {
      throw new Failure("--match found no HTTP/1 request with a reply in the capture");
    }
  }

  open({ runtime }: Route): void {
    if (this.#isOpen) return;
    this.#isOpen = true;
    runtime.stopping.addEventListener("abort", () => this.#finish());
    const { plan: { verify, venue } } = this;
    runtime.atEnd(() => {
      const { unplayed, count } = this.#replies;
      // A run in which no request was made has verified nothing.
      if (!verify || runtime.failed || unplayed < (venue.keep ? count : 1)) return;
      runtime.fail(new Failure(`stopped before ${unplayed} of the ${count} requests had come`));
    });
  }

  #finish(): void {
    for (const connection of this.#connections) connection.abort();
  }

  async serve(client: Endpoint, route: Route, listener: Listener): Promise<void> {
    const [{ runtime }, { speed, verify, venue }] = [route, this.plan];
    const finishing = new AbortController();
    const responder = new Responder({
      replies: this.#replies,
      speed,
      finishing: finishing.signal,
      onReplied: () => {
        if (venue.keep || this.#replies.unplayed > 0) return;
        listener.close();
        this.#finish();
      },
      onUnknown: (why) => verify ? runtime.fail(new Failure(why)) : runtime.warn(why),
    });
    this.#connections.add(finishing);
    await runtime.see(route.add(client, {
      attachment: { kind: "inbound" },
      role: "peer",
      localPartner: responder.endpoint,
    }));
    this.#connections.delete(finishing);
  }
}
