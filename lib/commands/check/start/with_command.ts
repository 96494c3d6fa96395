// What `check` does differently when it has servers to stop: `-- COMMAND` runs beside it.
import { RouteTable } from "../../../engine/route_table.ts";
import type { StopSignal } from "../../common/process/signals.ts";
import { Beside } from "../../common/process/beside.ts";
import { Servers } from "./servers.ts";

export class ServersWithCommand extends Servers {
  #command?: Beside;

  /** Gives the command's status. A server that crashes ends the command, and this then rejects. */
  async run(argv: readonly string[]): Promise<number> {
    this.#command = new Beside(argv, new RouteTable(this.plan.reporter, false), {});
    // A test may ask its server to shut down.
    const status = await this.#command.outlast(
      this.hasFailed ? Promise.resolve() : this.watch(true),
    );
    if (status !== 0) this.showLastLines();
    return status;
  }

  /** The command hears of a signal first, since it may need the servers in order to stop cleanly. */
  pass(signal: StopSignal): void {
    this.#command?.pass(signal);
  }
}
