import { Failure } from "../../base/errors.ts";
import type { FaultView, ForwardView } from "../../control/api/views.ts";
import { type Actions, choose, type Order, said } from "./verbs.ts";

const ROOT = ["api", "forwards"];

async function allForwards({ client }: Order): Promise<ForwardView[]> {
  const all = await client.call<ForwardView[]>("GET", ROOT);
  if (Array.isArray(all)) return all;
  throw new Failure("what answered is not a control port");
}

const chosen = async (order: Order) => choose(await allForwards(order), order.forward);

/** A fault may be called by its name, or by how it was written. */
function faultCalled(word: string, { name, faults }: ForwardView): FaultView {
  const found = faults.find((each) => each.name === word) ??
    faults.find((each) => each.fault === word.trim());
  if (found) return found;
  const names = faults.map((each) => each.name).join(", ") || "none";
  throw new Failure(`${name} has no fault '${word}'; it has ${names}`);
}

function headline({ name, listen, target, enabled, connections }: ForwardView): string {
  const state = enabled ? `up, ${connections} open` : "down";
  return `${name}: ${listen} -> ${target.join(", ")} (${state})`;
}

/** The count has a line of its own, since a pattern runs to the end of the fault's line. */
function faultLines({ name, fault, strikes }: FaultView): string[] {
  const count = strikes === 1 ? "struck once" : `struck ${strikes} times`;
  return [`  ${name}: ${fault}`, `    ${count}`];
}

const setting = (enabled?: boolean) => async (order: Order) => {
  const { name, enabled: now } = await chosen(order);
  const change = { enabled: enabled ?? !now };
  const forward = await order.client.call<ForwardView>("PATCH", [...ROOT, name], change);
  return said(forward, headline(forward));
};

export const ACTIONS: Actions = {
  async add(order) {
    const { name } = await chosen(order);
    const specs = order.words.map((fault) => ({ name: order.name, fault }));
    const added = await order.client.call<FaultView[]>("POST", [...ROOT, name, "faults"], specs);
    for (const { warning } of added) if (warning) order.warn(warning);
    return said(added, ...added.map((each) => `Added ${each.name} to ${name}: ${each.fault}`));
  },
  async change(order) {
    const [forward, [word, fault]] = [await chosen(order), order.words];
    const path = [...ROOT, forward.name, "faults", faultCalled(word, forward).name];
    const changed = await order.client.call<FaultView>("PUT", path, { fault });
    if (changed.warning) order.warn(changed.warning);
    return said(changed, `Changed ${changed.name} on ${forward.name}: ${changed.fault}`);
  },
  async remove(order) {
    const forward = await chosen(order);
    const faults = [...new Set(order.words.map((word) => faultCalled(word, forward)))];
    for (const { name } of faults) {
      await order.client.call("DELETE", [...ROOT, forward.name, "faults", name]);
    }
    return said(faults, ...faults.map(({ name }) => `Removed ${name} from ${forward.name}`));
  },
  async clear(order) {
    const forwards = order.all ? await allForwards(order) : [await chosen(order)];
    for (const { name } of forwards) await order.client.call("DELETE", [...ROOT, name, "faults"]);
    const lines = forwards.map(({ name }) => `Removed every fault from ${name}`);
    return said(forwards.flatMap(({ faults }) => faults), ...lines);
  },
  async list(order) {
    const all = order.forward === undefined ? await allForwards(order) : [await chosen(order)];
    for (const { name, lastDial } of all) {
      if (lastDial?.problem) order.warn(`${name}, at its latest try: ${lastDial.problem}`);
    }
    const lines = all.flatMap((forward) => [
      headline(forward),
      ...forward.faults.flatMap(faultLines),
    ]);
    return said(all, ...lines);
  },
  down: setting(false),
  up: setting(true),
  toggle: setting(),
  async target(order) {
    const path = [...ROOT, (await chosen(order)).name];
    const forward = await order.client.call<ForwardView>("PATCH", path, { target: order.words });
    return said(forward, headline(forward));
  },
  async create({ client, forward: name, words: [listen, ...target] }) {
    const forward = await client.call<ForwardView>("POST", ROOT, { name, listen, target });
    return said(forward, headline(forward));
  },
  async delete(order) {
    const forward = await chosen(order);
    await order.client.call("DELETE", [...ROOT, forward.name]);
    return said(forward, `Deleted ${forward.name}`);
  },
};
