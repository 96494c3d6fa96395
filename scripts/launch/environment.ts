// Takes back what start.sh set for Deno, so that commands run by netrex get the caller's environment.
const lent: string[] = Deno.env.get("NETREX_LENT")?.match(/DENO_\w+|NETREX_HELD/g) ?? [];
if (lent.includes("NETREX_HELD")) Deno.env.set("NODE_OPTIONS", Deno.env.get("NETREX_HELD") ?? "");
for (const name of [...lent, "NETREX_LENT"]) Deno.env.delete(name);
