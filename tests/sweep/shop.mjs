// A small app for the sweep to find faults in: it asks a price over HTTP, and stores an order.
// With `mended`, it has a time-out, and it looks before it tries the INSERT again.
import pg from "pg";

const isMended = Deno.args[0] === "mended";
const portOf = (route) => Number(Deno.env.get(`NETREX_${route}_PORT`));
const order = crypto.randomUUID();

async function retrying(attempt) {
  try {
    return await attempt(false);
  } catch {
    return await attempt(true);
  }
}

async function askPrice() {
  const url = `http://127.0.0.1:${portOf("PRICES")}/prices/${order}?token=hunter2`;
  const response = await fetch(url, { signal: isMended ? AbortSignal.timeout(500) : undefined });
  if (!response.ok) throw new Error(`the price service said ${response.status}`);
  return Number(await response.text());
}

async function query(sql, values) {
  const where = { host: "127.0.0.1", port: portOf("DB"), user: "admin", database: "postgres" };
  const client = new pg.Client({ ...where, query_timeout: 500 }).on("error", () => {});
  await client.connect();
  return await client.query(sql, values);
}

const price = await (isMended ? retrying(askPrice) : askPrice());
await retrying(async (isRetry) => {
  const isStored = isMended && isRetry &&
    (await query("SELECT 1 FROM orders WHERE id = $1", [order])).rowCount > 0;
  if (!isStored) await query("INSERT INTO orders VALUES ($1, $2)", [order, price]);
});
Deno.exit(0);
