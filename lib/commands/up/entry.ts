import { dirname, resolve } from "node:path";
import { causeOf, UsageError } from "../../base/errors.ts";
import type { Reporter } from "../../base/reporter.ts";
import type { ControlSettings } from "../../control/settings.ts";
import { Lines } from "../../engine/up/lines.ts";
import { inspect } from "../../local/file.ts";
import { accelerator } from "../../net/accelerator/accelerator.ts";
import { watchFiles } from "../../os/watch.ts";
import type { Command } from "../common/command.ts";
import { planControl, planInspect } from "../common/control_plan.ts";
import { planSweep } from "../common/fault_plan.ts";
import { Serving } from "../common/process/serve.ts";
import { UpFile } from "./file.ts";

/** A socket file stays where the user named it when the process moves to the file's folder. */
function anchored(control: ControlSettings | undefined): ControlSettings | undefined {
  if (control?.address.transport !== "unix" || control.address.host.startsWith("@")) return control;
  return { ...control, address: { ...control.address, host: resolve(control.address.host) } };
}

async function reload(file: UpFile, lines: Lines, reporter: Reporter): Promise<void> {
  try {
    lines.apply(await file.read((name, text) => lines.find(name, text)));
    reporter.event("reloaded", `Reloaded ${file.shown}`, { file: file.shown });
  } catch (error) {
    reporter.error(`${causeOf(error)}; nothing was changed`);
  }
}

export const run: Command = async (flags, reporter, _, load) => {
  const [shown, extra] = flags.positionals;
  if (shown === undefined || extra !== undefined) {
    throw new UsageError("up needs one FILE, as in: netrex up dev.netrex");
  }
  const command = flags.trailing;
  if (command && !command[0]) throw new UsageError("-- needs a command after it");
  const [control, folder, path] = [
    anchored(planControl(flags, command !== undefined)),
    Deno.cwd(),
    resolve(shown),
  ];
  const serving = new Serving(
    { control, inspect: planInspect(flags), command, folder, sweep: planSweep(flags, command) },
    reporter,
  );
  const lines = new Lines(serving.table, command !== undefined);
  const file = new UpFile(path, shown, flags.table, load, reporter);
  // A pipe has no folder, and cannot be read twice.
  const isFile = inspect(path)?.isFile;
  if (isFile) Deno.chdir(dirname(path));

  let reading = file.read(() => undefined).then((specs) => {
    if (specs.every(({ plan }) => plan.isPlain)) accelerator?.takeMainThread();
    lines.apply(specs);
  });
  if (isFile) {
    watchFiles(
      [path],
      lines.stopping,
      () => reading = reading.then(() => reload(file, lines, reporter)),
    );
  }
  await reading;
  let status = 1;
  try {
    status = await serving.supervise(lines, () =>
      lines.run(async () => {
        await serving.openControl();
        reporter.event("ready", `Every line of ${shown} is ready`, { file: shown });
      }));
  } finally {
    if (!await file.closeRecordings(status !== 0)) status ||= 1;
  }
  return status;
};
