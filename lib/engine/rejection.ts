import { UsageError } from "../base/errors.ts";

/** A change that cannot be made, with the HTTP status that says why. Any other `UsageError` is a 400. */
export class Rejection extends UsageError {
  constructor(readonly status: number, message: string) {
    super(message);
  }
}
