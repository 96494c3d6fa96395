import { type CommandSpec, group } from "../../cli/spec.ts";

export const FAULT: CommandSpec = {
  name: "fault",
  usages: [
    ["fault add FAULT...", "change the faults of a forward that has --control"],
    ["fault change NAME FAULT", "give a fault new settings"],
    ["fault remove NAME...", "take faults away"],
    ["fault list|clear", "show the forwards and their faults, or remove every fault"],
    ["fault down|up|toggle", "close a forward's port and connections, or open it again"],
    ["fault target TARGET...", "send a forward's clients elsewhere, closing its connections"],
    ["fault create LISTEN TARGET...|delete", "add or delete the forward that --forward names"],
  ],
  examples: [
    ["netrex fault add down:delay=400ms --control 8474", "slow the replies of open connections"],
    ["netrex fault add 'status=503,times=2,match=^POST' --control 8474", "fail two POSTs"],
    ["netrex fault remove delay --control 8474", "release what that was holding"],
    ["netrex fault down --forward db --control 8474", "take one of several forwards down"],
  ],
  roles: [],
  groups: [
    group("Changing faults", ["fault"], [
      {
        names: ["--forward"],
        value: "NAME",
        common: true,
        help: "Which forward, where there are several",
      },
      {
        names: ["--name"],
        value: "NAME",
        common: true,
        help: "What to call the new fault (default: its kind)",
      },
      { names: ["--all"], common: true, help: "With clear, clear every forward" },
      { names: ["--json"], common: true, help: "Print the result as JSON" },
      {
        names: ["--toxiproxy"],
        help: "Use toxiproxy's API and output, with a FAULT such as down:latency,latency=100",
      },
    ]),
  ],
  yieldsToHost: true,
};
