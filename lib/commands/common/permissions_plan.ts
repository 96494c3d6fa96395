import type { Flags } from "../../cli/flags.ts";
import { badValue, type ValueParser } from "../../cli/values.ts";
import { parseOwner, type Permissions } from "../../os/accounts.ts";
import { HAS_LIBC } from "../../os/platform.ts";

export const octal: ValueParser<number> = (text, flag) => {
  if (/^0*[0-7]{1,3}$/.test(text.trim())) return parseInt(text, 8);
  throw badValue(text, flag, "write permissions in octal, such as 660");
};

export function planPermissions(flags: Flags): Permissions {
  if (!HAS_LIBC) flags.refuse(["--mode", "--owner"], "is not available on Windows");
  return { mode: flags.get("--mode", octal), owner: flags.get("--owner", parseOwner) };
}
