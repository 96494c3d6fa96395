// Why a check failed on a connection that was sound.
import { formatDuration } from "../../base/text.ts";
import { NO_ANSWER } from "../attempts/attempt.ts";
import { MISMATCH } from "../exchange/expect.ts";
import { CLOSED_EARLY } from "../exchange/incoming.ts";
import type { Diagnosis } from "../report/result.ts";
import { EXTRA_MS, type Inquiry } from "./inquiry.ts";

/** Nothing unless time ran out, or if more time brings the same failure. */
export async function slownessCause(inquiry: Inquiry): Promise<Diagnosis | undefined> {
  const { trace, outcome: { code }, job: { settings: { timeout }, target, plan } } = inquiry;
  const awaitedBody = code === MISMATCH && target.kind === "http" && !plan.waiting;
  if (!trace.ranOutOfTime || !trace.last || (code !== "ETIMEDOUT" && !awaitedBody)) return;
  const limit = formatDuration(timeout);
  const again = await inquiry.repeat();
  if (!again) {
    const cause = `the server took the connection, and had not answered in ${limit}`;
    return { kind: "no-reply", cause, advice: "try a longer -w; the request was not sent again" };
  }
  const { result, ms } = again;
  if (result.trace?.ranOutOfTime) {
    return awaitedBody ? undefined : {
      kind: "no-reply",
      cause: `the server takes connections, and does not answer even in ${
        formatDuration(timeout + EXTRA_MS)
      }: it is hung, or waits for another protocol`,
      advice: "look at its log, and check that this is the right port",
    };
  }
  if (ms < timeout) {
    const advice = `use ${plan.waiting ? "a longer " : ""}--wait, if it is still starting`;
    return { kind: "slow", cause: `it answered the next time, in ${formatDuration(ms)}`, advice };
  }
  return {
    kind: "slow",
    cause: `the reply is slow: it takes ${formatDuration(ms)}, and one try may take ${limit}`,
    advice: `use -w ${Math.ceil(2 * ms / 1000)}s${result.ok ? "" : ", and see what it then says"}`,
  };
}

const STATUS_ADVICE: [RegExp, string][] = [
  [/^40[13]/, "give it a login, in the URL or with -H, or accept this with --status"],
  [/^404/, "check the path, and the Host that the server expects"],
  [/^50[234]/, "what stands behind it is not ready: use --wait, or look at that server's log"],
  [/^5/, "look at the server's log"],
  [/^3/, "go there with --follow, or accept this with --status"],
  [/^/, "change the request, or accept this with --status"],
];

const BY_CODE: Record<string, Diagnosis> = {
  [CLOSED_EARLY]: {
    kind: "closed-early",
    cause: "something takes the connection and closes it, as a container's published port or " +
      "a load balancer does until its service is up",
    advice: "use --wait, or look at the server's log",
  },
  EPROTO: {
    kind: "other-protocol",
    cause: "the port speaks another protocol",
    advice: "check the port and the scheme",
  },
  [MISMATCH]: {
    kind: "mismatch",
    cause: "the server answered, with something else than was expected",
    advice: "compare the reply with what the check expects, or use --wait if it will change",
  },
  [NO_ANSWER]: {
    kind: "no-reply",
    cause: "the server ignores this datagram, or a firewall drops it",
    advice: "give --send a request that the server answers",
  },
  SLOW: {
    kind: "slow",
    cause: "it passed, but took longer than --max-latency",
    advice: "see above for the stage that took the time",
  },
};

export function replyCause({ outcome: { code, detail, facts }, job }: Inquiry): Diagnosis {
  if (code === "EPROXY") {
    return { kind: "proxy", cause: detail, advice: "check the proxy's address, login and rules" };
  }
  const status = Number(facts?.status);
  const isWanted = job.settings.status.ranges.some(([low, high]) =>
    status >= low && status <= high
  );
  if (status && !isWanted) {
    const [, advice] = STATUS_ADVICE.find(([pattern]) => pattern.test(String(status)))!;
    return {
      kind: "status",
      cause: `the connection is sound, and the answer is ${status}`,
      advice,
    };
  }
  const advice = job.plan.waiting
    ? "it did not change within --wait, so look at the server's log"
    : "use --wait if it is still starting, or else look at the server's log";
  return BY_CODE[code ?? ""] ?? { kind: "other", cause: detail, advice };
}
