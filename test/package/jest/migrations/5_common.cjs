const { sql } = require('sluice-orm');

module.exports = {
  async up(session) {
    await session.execute(
      sql`insert into author select id + 1, created_at, updated_at, ${'cjs'} from author where name = 'mjs'`,
    );
  },
  async down(session) {
    await session.execute(sql`delete from author where name = 'cjs'`);
  },
};
