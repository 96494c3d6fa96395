import { FORWARD } from "../../../router/policy.ts";
import { Router } from "../../../router/router.ts";
import { Service } from "../../../session/service.ts";
import type { Command } from "../../common/command.ts";
import { pollIfAllPlain } from "../../common/polling.ts";
import { BoreClient } from "../../../engine/sources/bore.ts";
import { planBoreClient, planBoreServer, readSecret, refuseForeignFlags } from "./plan.ts";
import { Authenticator } from "../../../tunnel/bore/protocol.ts";
import { BoreServer } from "../../../relay/bore.ts";

export const run: Command = async (flags, reporter) => {
  refuseForeignFlags(flags);
  const plan = (flags.command === "relay" ? planBoreServer : planBoreClient)(flags, reporter);
  const secret = readSecret(flags);
  const authenticator = secret === undefined ? undefined : await Authenticator.from(secret);
  const isControlled = flags.has("--control");
  if (!isControlled) pollIfAllPlain(["listen" in plan ? plan.listen : plan.target]);
  // A control port holds the faults itself.
  const options = isControlled ? { ...plan.service, faults: [] } : plan.service;
  const service = await Service.start(new Router(FORWARD, plan.rules), reporter, options);
  reporter.warn("bore's protocol is not encrypted; whoever is on the path can read the traffic");
  const end = "listen" in plan
    ? new BoreServer(plan, service, authenticator)
    : new BoreClient(plan, service, authenticator);
  return await service.run(() => end.run());
};
