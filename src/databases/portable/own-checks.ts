import { DriverFailure } from '../../sql/driver.js';

/** The SQLSTATE by which a check in a generated migration fails. */
export const OWN_CHECK = 'SL001';

/** Its message is Sluice's and holds only names, so it is shown, as that of a trigger is not. */
export function failedCheck(message: string): DriverFailure {
  return new DriverFailure({ kind: 'other', message, sqlState: OWN_CHECK, mayHaveFinished: false });
}
