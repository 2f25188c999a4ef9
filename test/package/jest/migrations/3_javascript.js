const { sql } = require('sluice-orm');

exports.up = (session) =>
  session.execute(
    sql`insert into author select id + 1, created_at, updated_at, ${'js'} from author where name = 'ts'`,
  );
