import { isWildcard } from "../../../base/ip.ts";
import type { Reporter } from "../../../base/reporter.ts";
import { type Address, formatAddress } from "../../../net/address/address.ts";
import { ANY_HOST, EACH_HOST } from "../../../net/address/resolve.ts";
import { WINDOWS } from "../../../os/platform.ts";
import type { Command, Planner } from "../../common/command.ts";
import { serving } from "../../common/process/serve.ts";
import { planCarrying } from "../../common/runtime_plan.ts";
import { makeToken } from "../../../tunnel/link/token.ts";
import { UsageError } from "../../../base/errors.ts";
import type { Flags } from "../../../cli/flags.ts";
import { openRelay } from "../../../relay/relay.ts";
import { userName } from "../plan.ts";
import { planListens, planRelay, planUsers } from "./plan.ts";
import { addUser } from "./users_file.ts";
import { arePlain } from "../../common/polling.ts";

/** With --add-user, these go on the new line. */
const USER_FLAGS = ["--names", "--ports", "--reach", "--max-tunnels", "--max-clients"];

/** The name that others most likely know this host by. It goes into a line meant for a shell. */
function reachableName(host: string): string {
  if (host !== ANY_HOST && host !== EACH_HOST && !isWildcard(host)) return host;
  return /^\w[\w.-]*$/.exec(Deno.hostname())?.[0] ?? "HOST";
}

/** The only place where a token is printed: one that nobody else knows yet. */
function showMadeToken(reporter: Reporter, token: string, listen: Address, user?: string): void {
  const via = formatAddress({ ...listen, host: reachableName(listen.host) });
  const setting = WINDOWS ? `$env:NETREX_TOKEN='${token}';` : `NETREX_TOKEN=${token}`;
  const quoted = /^[\w.:/-]+$/.test(via) ? via : `'${via.replaceAll("'", "%27")}'`;
  const command = `${setting} netrex expose 3000 --via ${quoted}`;
  const made = user ? `Added ${user}, with a token that is` : "Made a token,";
  const message = `${made} shown only now. To publish port 3000 of another host: ${command}`;
  reporter.result("token", message, { token, via, user });
}

function runAddUser(flags: Flags, reporter: Reporter): number {
  const [path, name] = [flags.text("--users"), flags.get("--add-user", userName)!];
  if (path === undefined) throw new UsageError("--add-user needs --users FILE");
  // On a relay's whole line, --ports and --reach would be taken for this user's alone.
  flags.refuse(
    ["--token-file", "--bind", "--hold", "--http", "--https", "--domain", "--acme", "--control"],
    "is for a running relay, and --add-user only writes a line and exits",
  );
  const [listen] = planListens(flags);
  const own = USER_FLAGS.flatMap((flag) =>
    flags.all(flag, (text) => [flag, text.replace(/\s/g, "")])
  );
  showMadeToken(reporter, addUser(path, name, own.flat()), listen, name);
  return 0;
}

export const plan: Planner = (flags, reporter) => {
  flags.refuse(["--add-user"], "writes a line and exits, so it is no route");
  let made: string | undefined;
  const relay = planRelay(flags, reporter);
  const users = planUsers(flags, reporter, () => made = makeToken());
  const { settings, faults } = planCarrying(flags, reporter);
  return {
    settings,
    routes: [],
    isPlain: !settings.trace && arePlain(relay.listens),
    async start(runtime, table) {
      const { seed } = settings;
      if (faults.length > 0) reporter.detail("seed", `Faults follow --seed ${seed}`, { seed });
      const [{ port }] = await openRelay({ ...relay, users, faults }, runtime, table);
      if (made) showMadeToken(reporter, made, { ...relay.listens[0], port: port! });
    },
  };
};

export const run: Command = (flags, reporter, ...rest) =>
  flags.has("--add-user")
    ? Promise.resolve(runAddUser(flags, reporter))
    : serving(plan)(flags, reporter, ...rest);
