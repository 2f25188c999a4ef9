import type { SessionContext } from '../../mapping/context.js';
import type { Compiled, Dialect } from '../../sql/dialect.js';
import { type Connection, type Driver, type Gateway, readOn } from '../../sql/driver.js';

function actingConnection(connection: Connection, actAs: Compiled, { schema }: Dialect): Connection {
  let hasBegun = false;
  return {
    async send(statements, interruption) {
      const [{ kind, text }] = statements;
      if (hasBegun || (kind === 'raw' && statements.length === 1 && schema.online?.runsAlone(text)))
        return connection.send(statements, interruption);
      hasBegun = kind === 'begin';
      const at = hasBegun ? 1 : 0;
      return (await connection.send(statements.toSpliced(at, 0, actAs), interruption)).toSpliced(at, 1);
    },
    release: () => connection.release(),
  };
}

/** A gateway that opens every transaction, be it one of a single statement, by naming the session's tenant. */
export function actingAs(driver: Driver, { tenant, crossTenant }: SessionContext): Gateway {
  const actAs = driver.dialect.compile({
    kind: 'actAs',
    tenant: (tenant as string | number | undefined)?.toString(),
    crossTenant,
  });
  const acquire: Driver['acquire'] = async (interruption, reservation) =>
    actingConnection(await driver.acquire(interruption, reservation), actAs, driver.dialect);
  return {
    acquire,
    read: (statement, interruption) => readOn({ acquire }, statement, interruption),
  };
}
