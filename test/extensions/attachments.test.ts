import { Entity, ManyToOne, mixin, PrimaryKey, SoftDeletes, sql, TenantScoped } from 'sluice-orm';
import { attach, Attachment } from 'sluice-orm/extensions';
import { beforeEach, describe, expect, test } from 'vitest';
import { DIALECTS, failure, useDatabase } from '../support/database.js';

@Entity('folder')
class Folder extends mixin(TenantScoped.by('text'), SoftDeletes) {
  @PrimaryKey('integer') id!: number;
  @ManyToOne(() => Folder, { nullable: true }) parent!: Folder | null;
}

describe.each(DIALECTS)("attachments in a tenant's session on %s", (engine) => {
  const t = useDatabase([Folder, Attachment], { engine });
  const attachTo = (ownerIn: (session: any) => any) =>
    t.db.withSession(async (s) => void attach(s, await ownerIn(s), 'scan', {}), {
      tenant: 'a',
      withoutHooks: true,
    });
  const stored = () => t.column(sql`select tenant from sluice_attachment`);
  const folder = (id: number) => Object.assign(new Folder(), { id });
  beforeEach(async () => {
    await t.db.execute(sql`insert into folder (id, tenant_id) values (1, 'a'), (2, 'b'), (3, 'a')`);
    await t.db.execute(sql`update folder set deleted_at = '2020-01-01 00:00:00' where id = 3`);
  });

  test.each([
    ["a reference to another's row", (s) => s.reference(Folder, 2)],
    ["another's loaded row", () => t.db.session({ tenant: 'b' }).repository(Folder).getOrThrow(2)],
    ["an instance with another's key", () => folder(2)],
    ['a row that does not exist', (s) => s.reference(Folder, 9)],
  ])('are refused for %s', async (_, ownerIn) => {
    expect(await failure(attachTo(ownerIn))).toMatchObject({ code: 'FOREIGN_KEY_VIOLATION' });
    expect(await stored()).toEqual([]);
  });

  test.each([
    ['a reference', (s) => s.reference(Folder, 1)],
    ['a soft-deleted row', (s) => s.reference(Folder, 3)],
    ['a new entity', (s) => s.add(folder(4))],
    ['one that is only reached', (s) => s.repository(Folder).create({ id: 4, parent: folder(5) }).parent],
    [
      'one that was deleted',
      async (s) => {
        const own = await s.repository(Folder).getOrThrow(1);
        s.repository(Folder).purge(own);
        await s.flush();
        return own;
      },
    ],
  ])('are taken for %s of its own', async (_, ownerIn) => {
    await attachTo(ownerIn);
    expect(await stored()).toEqual(['a']);
  });
});
