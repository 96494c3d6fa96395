// Prometheus text, with toxiproxy's two counters under their own names.
import type { RouteTable } from "../../engine/route_table.ts";
import { tunnelsOf, usersOf } from "./tunnels.ts";

type Sample = readonly [labels: Record<string, string>, value: number];

function family(name: string, type: string, help: string, samples: readonly Sample[]): string {
  const lines = samples.map(([labels, value]) => {
    const pairs = Object.entries(labels)
      .map(([key, text]) => `${key}="${text.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`);
    return `${name}${pairs.length > 0 ? `{${pairs.join(",")}}` : ""} ${value}\n`;
  });
  return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${lines.join("")}`;
}

/** Nothing, unless a relay is running. Those who share its token are the user with no name. */
function relayFamilies(table: RouteTable): string[] {
  const users = usersOf(table).map((each) => ({ ...each, user: each.name ?? "" }));
  if (users.length === 0) return [];
  const services = tunnelsOf(table).filter(({ state }) => state !== "closing")
    .flatMap(({ user, client, state, services }) =>
      services.map(({ kind, address, forward = "" }): Sample => [
        { user: user ?? "", client, kind, address, proxy: forward },
        Number(state === "connected"),
      ])
    );
  const each = (field: "tunnels" | "connections") =>
    users.map((sum): Sample => [{ user: sum.user }, sum[field]]);
  const bytes = users.flatMap(({ user, bytesUp, bytesDown }): Sample[] => [
    [{ direction: "downstream", user }, bytesDown],
    [{ direction: "upstream", user }, bytesUp],
  ]);
  return [
    family("netrex_relay_service_connected", "gauge", "0 while its client is away.", services),
    family("netrex_relay_tunnels", "gauge", "A user's tunnels.", each("tunnels")),
    family("netrex_relay_visitors", "gauge", "A user's open connections.", each("connections")),
    family("netrex_relay_bytes_total", "counter", "Bytes that a user's services carried.", bytes),
  ];
}

export function metrics(table: RouteTable): Response {
  const all = [...table.byName.values()].map(({ name, ends, connections, faults }) => ({
    labels: {
      listener: ends.source.address.replace(/^\*:/, "[::]:"),
      proxy: name,
      upstream: ends.target.addresses[0],
    },
    traffic: connections.traffic,
    connections: connections.byId,
    faults: faults.byName,
  }));
  const bytes = (what: "received" | "sent") =>
    all.flatMap(({ labels, traffic }): Sample[] => [
      [{ direction: "downstream", ...labels }, traffic[`${what}Down`]],
      [{ direction: "upstream", ...labels }, traffic[`${what}Up`]],
    ]);
  const sizes = (what: "connections" | "faults") =>
    all.map((each): Sample => [{ proxy: each.labels.proxy }, each[what].size]);
  const text = [
    family("toxiproxy_proxy_received_bytes_total", "counter", "Bytes read.", bytes("received")),
    family("toxiproxy_proxy_sent_bytes_total", "counter", "Bytes written.", bytes("sent")),
    family("netrex_connections", "gauge", "Open connections.", sizes("connections")),
    family("netrex_faults", "gauge", "Faults in force.", sizes("faults")),
    ...relayFamilies(table),
    family("process_resident_memory_bytes", "gauge", "Memory in use.", [[
      {},
      Deno.memoryUsage().rss,
    ]]),
    family("process_start_time_seconds", "gauge", "Since 1970.", [[
      {},
      performance.timeOrigin / 1000,
    ]]),
  ].join("");
  return new Response(text, {
    headers: { "content-type": "text/plain; version=0.0.4; charset=utf-8" },
  });
}
