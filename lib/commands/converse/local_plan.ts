// The flags that choose the local input and output.
import { UsageError } from "../../base/errors.ts";
import type { Flags } from "../../cli/flags.ts";
import { integer, size } from "../../cli/values.ts";
import type { GeneratorSettings } from "../../local/generator.ts";
import { splitWords } from "../../local/words.ts";
import type { Address } from "../../net/address/address.ts";
import { outputFormat, periodOf } from "../common/runtime_plan.ts";
import type { InputPlan, LocalPlan } from "../../engine/conversation/local_side.ts";

const DEFAULT_SEND_SIZE = 1450;
const MAX_SEND_SIZE = 16 << 20;
/** What one IPv4 datagram holds; IPv6 takes 20 bytes more. */
const MAX_UDP_SEND = 65_507;

export function planLocal(flags: Flags, addresses: readonly Address[], seed: number): LocalPlan {
  flags.atMostOne("-i", "-d", "-e");
  flags.atMostOne("-i", "-d", "--exec-shared");
  flags.atMostOne("-o", "--send-only");
  flags.atMostOne("--ss", "--lines");
  const udp = addresses.filter(({ transport }) => transport === "udp");
  const ipv6Extra = udp.every(({ host }) => host.includes(":")) ? 20 : 0;
  const sendSizes = size(1, udp.length > 0 ? MAX_UDP_SEND + ipv6Extra : MAX_SEND_SIZE);
  const mode = flags.has("-e", "--exec-shared")
    ? "exec"
    : flags.has("-d")
    ? "none"
    : flags.text("-i") ?? "stdin-nochar";
  const generates = mode === "rand" || mode === "fixed";
  const isBeacon = mode.startsWith("pfqos");

  if (mode !== "exec") flags.refuse(["--no-shell"], "needs a command; add -e COMMAND");
  if (mode !== "rand") flags.refuse(["--rsizemin", "--rsizemax"], "needs -i rand");
  if (!generates) flags.refuse(["--rvals"], "needs -i rand or fixed");
  if (!generates && mode !== "pfqoscli") {
    flags.refuse(["--count"], "needs -i rand, fixed or pfqoscli");
  }
  if (generates || isBeacon) flags.refuse(["-C", "--lines"], `has no effect on -i ${mode}`);
  if (isBeacon) flags.refuse(["--ss"], `has no effect on -i ${mode}`);
  if (isBeacon && udp.length < addresses.length) {
    throw new UsageError(`-i ${mode} needs UDP; add -u`);
  }
  if (mode === "none") {
    flags.refuse(
      ["-C", "--lines", "--ss", "--sdmin", "--sdmax", "--sdrop"],
      "needs some local input",
    );
  }

  const count = flags.get("--count", integer(1, Number.MAX_SAFE_INTEGER)) ?? Infinity;
  const sendSize = flags.get("--ss", sendSizes);

  function generator(): GeneratorSettings {
    const minSize = flags.get("--rsizemin", sendSizes) ?? 1;
    const maxSize = flags.get("--rsizemax", sendSizes) ?? DEFAULT_SEND_SIZE;
    if (minSize > maxSize) {
      throw new UsageError(`--rsizemin ${minSize} is above --rsizemax ${maxSize}`);
    }
    // Random bytes gathered into sends of one size are random sends of that size.
    const oneSize = sendSize ?? (mode === "fixed" ? DEFAULT_SEND_SIZE : undefined);
    return {
      ...{ fixed: mode === "fixed", ascii: flags.text("--rvals") === "ascii", count, seed },
      ...{ minSize: oneSize ?? minSize, maxSize: oneSize ?? maxSize },
    };
  }

  const input: InputPlan = generates
    ? { mode: "generator", settings: generator() }
    : mode === "exec"
    ? execPlan(flags)
    : mode === "pfqoscli"
    ? { mode, settings: { period: periodOf(flags), count } }
    : mode === "none" || mode === "echo" || mode === "pfqossrv"
    ? { mode }
    : { mode: "stdin", keys: mode === "stdin", endsAtNull: flags.has("--end-at-null") };
  const silent = mode === "exec" || isBeacon || flags.has("--send-only");
  return {
    input,
    output: outputFormat(flags, silent ? "none" : "stdout"),
    crlf: flags.has("-C"),
    lines: flags.has("--lines"),
    sendSize: generates ? undefined : sendSize,
  };
}

function execPlan(flags: Flags): InputPlan {
  const command = flags.text("-e") ?? flags.text("--exec-shared");
  if (!command?.trim()) throw new UsageError("-e and --exec-shared need a command to run");
  return {
    mode: flags.has("--exec-shared") ? "exec-shared" : "exec",
    command: flags.has("--no-shell") ? splitWords(command) : command,
  };
}
