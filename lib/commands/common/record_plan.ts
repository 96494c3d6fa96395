import { VERSION } from "../../base/version.ts";
import type { Flags } from "../../cli/flags.ts";
import { badValue, type ValueParser } from "../../cli/values.ts";
import type { RuntimeSettings } from "../../engine/runtime.ts";

const newFile: ValueParser<string> = (text, flag) => {
  if (text.trim() !== "" && !text.startsWith("-")) return text;
  throw badValue(text, flag, "write the name of a new file, such as traffic.pcapng");
};

export function planRecording(flags: Flags): RuntimeSettings["openTap"] {
  const path = flags.get("--record", newFile);
  if (path === undefined) return undefined;
  return async (reporter) => {
    const { Recorder } = await import("../../capture/write/recorder.ts");
    return new Recorder(path, `netrex ${VERSION}`, reporter);
  };
}
