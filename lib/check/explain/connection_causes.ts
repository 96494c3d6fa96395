// Why a check never had a connection.
import { formatSocketAddress } from "../../base/endpoint.ts";
import { causeOf, codeOf } from "../../base/errors.ts";
import { isLoopback, isWildcard } from "../../base/ip.ts";
import type { Diagnosis } from "../report/result.ts";
import type { Inquiry } from "./inquiry.ts";
import type { Step } from "./trace.ts";

function nameServers(): string {
  try {
    const found = Deno.readTextFileSync("/etc/resolv.conf").match(/(?<=^nameserver[ \t]+)\S+/gm);
    return found ? ` (${found.join(", ")} in /etc/resolv.conf)` : "";
  } catch {
    return "";
  }
}

export function lookupCause(name: string, code: string | undefined): Diagnosis {
  if (code === "ENOTFOUND") {
    return {
      kind: "unknown-name",
      cause: `the resolver has no address for ${name} that this check can use`,
      advice: "check the spelling; a container's name is known only on its own network",
    };
  }
  return {
    kind: "silent-resolver",
    cause: `the name server${nameServers()} did not answer for ${name}, so nothing was dialled`,
    advice: "make that server reachable, or give the address in place of the name",
  };
}

const hostOf = ({ subject }: Step) => subject.replace(/^\[|\]?:\d+$/g, "");

async function refusedCause(inquiry: Inquiry, tried: Step[]): Promise<Diagnosis> {
  const { address, job: { net, plan } } = inquiry;
  const hosts = tried.map(hostOf);
  const places = tried.map(({ subject }) => subject).join(" or ");
  const isLocal = hosts.every((host) => isLoopback(host) || isWildcard(host));
  const others = isLocal && address ? ["127.0.0.1", "::1"].filter((it) => !hosts.includes(it)) : [];
  // Through a proxy, loopback is another host's.
  for (const host of net.proxy ? [] : others) {
    const other = { host, port: address!.port };
    if (!await inquiry.connects(other)) continue;
    const there = formatSocketAddress(other);
    return {
      kind: "other-loopback",
      cause: `the server listens on ${there}, and not on ${places}`,
      advice: `check ${there} or localhost${net.tcp.family ? ` without -${net.tcp.family}` : ""}` +
        ", or have the server listen on both",
    };
  }
  const waiting = plan.waiting ? "a longer --wait" : "--wait";
  return {
    kind: "refused",
    cause: `nothing listens on ${places}`,
    advice: `check the port, and start the server or give it time with ${waiting}` +
      (isLocal ? "" : "; a server that listens on its loopback alone refuses other hosts"),
  };
}

/** Nothing if the last connection was made. */
export async function connectionCause(inquiry: Inquiry): Promise<Diagnosis | undefined> {
  const { trace, outcome } = inquiry;
  if (trace.readyAt !== undefined) return;
  const steps = trace.lastSteps;
  const proxy = steps.find(({ stage }) => stage === "proxy");
  if (proxy && !proxy.found) {
    const why = proxy.error ? causeOf(proxy.error) : `the proxy ${proxy.subject} gave no answer`;
    return {
      kind: "proxy",
      cause: `the check did not get past the proxy: ${why}`,
      advice: "check the proxy's address, login and rules, and that it can reach the target",
    };
  }
  const lookup = steps.find(({ stage }) => stage === "lookup");
  if (lookup && !lookup.found) return lookupCause(lookup.subject, codeOf(lookup.error));
  const tried = steps.filter(({ stage }) => stage === "connect");
  if (tried.length === 0 || steps.some(({ stage }) => stage === "tls")) return;

  const silent = tried.filter(({ ended, error }) => !ended || codeOf(error) === "ETIMEDOUT");
  if (silent.length > 0) {
    return {
      kind: "dropped-syn",
      cause: `the SYN to ${silent.map(({ subject }) => subject).join(" and ")} got no answer: ` +
        "a firewall drops it, the host is down, or the server's queue of connections is full",
      advice: "check the firewall or security group for that port, and that the host is up",
    };
  }
  if (outcome.code === "ENOENT") {
    const advice = "check the path, and start the server or give it time with --wait";
    return { kind: "refused", cause: `there is no socket at ${tried[0].subject}`, advice };
  }
  const refused = tried.filter(({ error }) => codeOf(error) === "ECONNREFUSED");
  if (refused.length > 0) return await refusedCause(inquiry, refused);
  if (!/^E(HOST|NET)UNREACH$/.test(outcome.code ?? "")) return;
  return {
    kind: "unreachable",
    cause: `no route leads to ${tried.map(hostOf).join(" or ")}, or a firewall rejects it`,
    advice: "check the address, and this host's network or VPN",
  };
}
