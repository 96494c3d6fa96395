// Where the control port is, and its token, for both of its ends.
import { UsageError } from "../../base/errors.ts";
import { readTextFile } from "../../base/text.ts";
import type { Flags } from "../../cli/flags.ts";
import { type ControlSettings, isLoopbackHost } from "../../control/settings.ts";
import { type Address, parseListen } from "../../net/address/address.ts";
import { LOOPBACK_HOST } from "../../net/address/resolve.ts";
import { setAsideDescriptors, spareDescriptors } from "../../os/process.ts";

export const TOKEN_VARIABLE = "NETREX_CONTROL_TOKEN";
const MAX_CONNECTIONS = 1_024;
const DESCRIPTOR_SHARE = 1 / 8;

/** It may be written as the URL that netrex prints. */
export function controlAddress(text: string, source: string): Address {
  const address = parseListen(text.trim().replace(/^http:\/\//i, ""), "tcp", LOOPBACK_HOST);
  if (address.transport === "tcp" || address.transport === "unix") return address;
  throw new UsageError(
    `${source} takes PORT, HOST:PORT or unix:PATH, and not ${address.transport}`,
  );
}

/** No error quotes it. */
export function controlToken(flags: Flags): string | undefined {
  const path = flags.text("--control-token-file");
  const text = path === undefined
    ? Deno.env.get(TOKEN_VARIABLE)
    : readTextFile(path, "--control-token-file");
  if (text === undefined || /^[!-~]{16,1024}$/.test(text.trim())) return text?.trim();
  throw new UsageError(
    `the token in ${path ?? TOKEN_VARIABLE} must be 16 to 1024 ASCII characters with no space`,
  );
}

function settingsFor(
  flags: Flags,
  address: Address,
  token: string | undefined,
  isUnguarded: boolean,
): ControlSettings {
  const share = Math.ceil(spareDescriptors() * DESCRIPTOR_SHARE);
  const maxConnections = Math.min(share, MAX_CONNECTIONS);
  setAsideDescriptors(maxConnections);
  return { address, token, isUnguarded, maxConnections, showsSecrets: flags.has("--show-secrets") };
}

/** A run that `hasCommand` gets a control port anyway, with a token that only the command is told. */
export function planControl(flags: Flags, hasCommand = false): ControlSettings | undefined {
  const address = flags.get("--control", controlAddress);
  if (!address) {
    flags.refuse(["--control-token-file", "--control-open"], "needs --control");
    if (!hasCommand) return undefined;
    const token = crypto.getRandomValues(new Uint8Array(16)).toHex();
    return settingsFor(flags, { transport: "tcp", host: "127.0.0.1", port: 0 }, token, false);
  }
  const token = controlToken(flags);
  const isUnguarded = !token && address.transport === "tcp" && !isLoopbackHost(address.host);
  if (isUnguarded && !flags.has("--control-open")) {
    throw new UsageError(
      `--control beyond loopback needs a token, since whoever reaches it can open forwards: ` +
        `set ${TOKEN_VARIABLE}, or use --control-token-file`,
    );
  }
  return settingsFor(flags, address, token, isUnguarded);
}

/** `--inspect` */
export function planInspect(flags: Flags): { readonly showsSecrets: boolean } | undefined {
  if (flags.has("--inspect")) return { showsSecrets: flags.has("--show-secrets") };
  if (!flags.has("--control")) flags.refuse(["--show-secrets"], "needs --inspect or --control");
}
