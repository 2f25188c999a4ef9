import { TRUE } from '../sql/build.js';
import type { Expression } from '../sql/tree.js';
import { StatementContext } from './statement-context.js';

/** For checking a mapping while there is no session whose rows it could see. */
export class NoSession extends StatementContext {
  override permittedRows(): Expression {
    return TRUE;
  }

  override nested(): StatementContext {
    return this;
  }
}
