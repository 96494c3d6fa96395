// `--explain`: the stages of a target's last attempt, and the likely cause of its failure.
import type { Job } from "../attempts/attempt_runner.ts";
import type { Diagnosis, Explanation, Outcome } from "../report/result.ts";
import { connectionCause, lookupCause } from "./connection_causes.ts";
import { Inquiry } from "./inquiry.ts";
import { replyCause, slownessCause } from "./reply_causes.ts";
import { stagesOf } from "./stages.ts";
import { tlsCause, tlsPortCause } from "./tls_causes.ts";

/** The last attempt at one host of a target. */
export interface Tried {
  readonly job: Job;
  readonly outcome: Outcome;
}

async function diagnose(inquiry: Inquiry): Promise<Diagnosis> {
  const { job: { target }, outcome: { code = "" } } = inquiry;
  if (target.kind === "dns" && /^(ENOTFOUND|EAI_AGAIN|ETIMEDOUT)$/.test(code)) {
    return lookupCause(target.address.host, code);
  }
  return await connectionCause(inquiry) ?? await tlsCause(inquiry) ??
    await tlsPortCause(inquiry) ?? await slownessCause(inquiry) ?? replyCause(inquiry);
}

async function explainHost({ job, outcome }: Tried, signal: AbortSignal): Promise<Explanation> {
  const trace = outcome.trace!;
  // A stalled attempt gives an outcome while it is still running.
  trace.end();
  // For `--closed` a failure is a target that works.
  const hasFailed = !outcome.ok && !job.settings.closed;
  const stages = stagesOf(trace, hasFailed);
  if (!hasFailed || signal.aborted) return { stages };
  const inquiry = new Inquiry(job, outcome, trace, signal);
  const diagnosis = await diagnose(inquiry);
  return {
    stages: [...stages, ...inquiry.stages],
    diagnosis: signal.aborted ? undefined : diagnosis,
  };
}

/** Of several hosts, every one's stages are given, and the first one's cause. */
export async function explain(hosts: readonly Tried[], signal: AbortSignal): Promise<Explanation> {
  const all = await Promise.all(hosts.map((host) => explainHost(host, signal)));
  return { stages: all.flatMap(({ stages }) => stages), diagnosis: all[0]?.diagnosis };
}
