// Prometheus text, with toxiproxy's two counters under their own names.
import type { RouteTable } from "../../engine/route_table.ts";

type Sample = readonly [labels: Record<string, string>, value: number];

function family(name: string, type: string, help: string, samples: readonly Sample[]): string {
  const lines = samples.map(([labels, value]) => {
    const pairs = Object.entries(labels)
      .map(([key, text]) => `${key}="${text.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`);
    return `${name}${pairs.length > 0 ? `{${pairs.join(",")}}` : ""} ${value}\n`;
  });
  return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${lines.join("")}`;
}

export function metrics({ byName }: RouteTable): Response {
  const all = [...byName.values()].map(({ name, ends, connections, faults }) => ({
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
