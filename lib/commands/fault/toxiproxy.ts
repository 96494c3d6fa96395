// The same verbs over toxiproxy's API, with the lines that its client prints into a pipe.
import { UsageError } from "../../base/errors.ts";
import { chance } from "../../cli/values.ts";
import type { Toxic } from "../../control/toxics.ts";
import { type Actions, choose, type Order, type Outcome, said } from "./verbs.ts";

interface Proxy {
  readonly name: string;
  readonly listen: string;
  readonly upstream: string;
  readonly enabled: boolean;
  readonly toxics: readonly Toxic[];
}

async function allProxies({ client }: Order): Promise<Proxy[]> {
  const byName = await client.call<Record<string, Proxy>>("GET", ["proxies"]);
  return Object.keys(byName).sort().map((name) => byName[name]);
}

const nameIn = async (order: Order) =>
  order.forward ?? choose(await allProxies(order), undefined).name;

const proxyIn = async (order: Order) =>
  order.client.call<Proxy>("GET", ["proxies", await nameIn(order)]);

const stateOf = ({ enabled }: Proxy) => enabled ? "enabled" : "disabled";

/** Reads `latency=100`, `chance=0.5` and their like. */
function settingsOf(items: readonly string[]) {
  const { chance: odds, ...attributes } = Object.fromEntries(
    items.filter(Boolean).map((item) => {
      const [, key, value] = /^(\w+)=(-?[\d.]+(?:e[+-]?\d+)?)$/i.exec(item.trim()) ?? [];
      if (key && Number.isFinite(Number(value))) return [key, Number(value)];
      throw new UsageError(`bad attribute '${item}': write NAME=NUMBER, as in latency=100`);
    }),
  );
  return {
    toxicity: odds === undefined ? undefined : chance(odds.toFixed(6), "chance"),
    attributes,
  };
}

function toxicLine({ name, type, stream, toxicity, attributes }: Toxic): string[] {
  const pairs = Object.keys(attributes).sort().map((key) => `${key}=${attributes[key]}`);
  const facts = [`type=${type}`, `stream=${stream}`, `toxicity=${toxicity.toFixed(2)}`];
  return [name, ...facts, "attributes=[", ...pairs, "]"];
}

const setting = (enabled?: boolean) => async (order: Order) => {
  const { name, enabled: now } = await proxyIn(order);
  const proxy = await order.client.call<Proxy>("POST", ["proxies", name], {
    enabled: enabled ?? !now,
  });
  return said(proxy, `Proxy ${name} is now ${stateOf(proxy)}`);
};

async function remove(order: Order, names: readonly string[]): Promise<Outcome> {
  const proxy = await nameIn(order);
  for (const name of names) await order.client.call("DELETE", ["proxies", proxy, "toxics", name]);
  return said(names, ...names.map((name) => `Removed toxic '${name}' on proxy '${proxy}'`));
}

export const ACTIONS: Actions = {
  async add(order) {
    if (order.words.length > 1) throw new UsageError("--toxiproxy adds one toxic at a time");
    const [first, ...items] = order.words[0].split(",");
    const [, direction = "down", type] = /^(?:(up|down):)?(.*)$/s.exec(first.trim())!;
    const body = { name: order.name, type, stream: `${direction}stream`, ...settingsOf(items) };
    const proxy = await nameIn(order);
    const toxic = await order.client.call<Toxic>("POST", ["proxies", proxy, "toxics"], body);
    return said(toxic, `Added ${toxic.stream} ${type} toxic '${toxic.name}' on proxy '${proxy}'`);
  },
  async change(order) {
    const [[name, items], proxy] = [order.words, await nameIn(order)];
    const path = ["proxies", proxy, "toxics", name];
    const toxic = await order.client.call("POST", path, settingsOf(items.split(",")));
    return said(toxic, `Updated toxic '${name}' on proxy '${proxy}'`);
  },
  remove: (order) => remove(order, order.words),
  async clear(order) {
    const outcomes: Outcome[] = [];
    for (const { name, toxics } of order.all ? await allProxies(order) : [await proxyIn(order)]) {
      outcomes.push(await remove({ ...order, forward: name }, toxics.map(({ name }) => name)));
    }
    return {
      value: outcomes.flatMap(({ value }) => value),
      lines: outcomes.flatMap(({ lines }) => lines),
    };
  },
  async list(order) {
    if (order.forward !== undefined) {
      const proxy = await proxyIn(order);
      return { value: proxy, lines: proxy.toxics.map(toxicLine) };
    }
    const all = await allProxies(order);
    const lines = all.map((
      each,
    ) => [each.name, each.listen, each.upstream, stateOf(each), `${each.toxics.length}`]);
    return { value: all, lines };
  },
  down: setting(false),
  up: setting(true),
  toggle: setting(),
  async target(order) {
    const [name, [upstream, extra]] = [await nameIn(order), order.words];
    if (extra !== undefined) throw new UsageError("with --toxiproxy, a forward has one target");
    const proxy = await order.client.call("POST", ["proxies", name], { upstream });
    return said(proxy, `Proxy ${name} now leads to ${upstream}`);
  },
  async create({ client, forward: name, words: [listen, upstream, extra] }) {
    if (extra !== undefined) throw new UsageError("with --toxiproxy, a forward has one target");
    const proxy = await client.call("POST", ["proxies"], { name, listen, upstream });
    return said(proxy, `Created new proxy ${name}`);
  },
  async delete(order) {
    const name = await nameIn(order);
    await order.client.call("DELETE", ["proxies", name]);
    return said({ name }, `Deleted proxy ${name}`);
  },
};
