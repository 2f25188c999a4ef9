import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';
import {
  Column,
  type CustomType,
  type Database,
  Entity,
  type Generated,
  gt,
  type Hidden,
  IntId,
  mixin,
} from 'sluice-orm';

/** A key is 32 random bytes, in base64. */
function secret(name: string): Buffer {
  const key = Buffer.from(process.env[name] ?? '', 'base64');
  if (key.length !== 32) throw new Error(`${name} must hold a key of 32 bytes`);
  return key;
}

/** Stores the key's number (2 bytes), a nonce (12), the tag (16) and the ciphertext. `label` ties it to one column. */
function encrypted(label: string): CustomType<string, Uint8Array> {
  return {
    type: 'bytea',
    toDatabase(text) {
      const [number, nonce] = [Buffer.alloc(2), randomBytes(12)];
      number.writeUInt16BE(Number(process.env.CURRENT_DATA_KEY));
      const cipher = createCipheriv('aes-256-gcm', secret(`DATA_KEY_${number.readUInt16BE()}`), nonce);
      cipher.setAAD(Buffer.from(label));
      const body = Buffer.concat([cipher.update(text, 'utf8'), cipher.final()]);
      return Buffer.concat([number, nonce, cipher.getAuthTag(), body]);
    },
    fromDatabase(stored) {
      const bytes = Buffer.from(stored);
      const key = secret(`DATA_KEY_${bytes.readUInt16BE()}`);
      const decipher = createDecipheriv('aes-256-gcm', key, bytes.subarray(2, 14), { authTagLength: 16 });
      decipher.setAAD(Buffer.from(label)).setAuthTag(bytes.subarray(14, 30));
      return Buffer.concat([decipher.update(bytes.subarray(30)), decipher.final()]).toString();
    },
  };
}

/** Equal values have equal digests, so rows can be found by it. */
function blindIndex(text: string): string {
  return createHmac('sha256', secret('INDEX_KEY')).update(text).digest('hex');
}

const indexOf = (patient: { passport: string }) => blindIndex(patient.passport);

@Entity('patient')
class Patient extends mixin(IntId) {
  @Column(encrypted('patient.passport'), { hidden: true }) passport!: Hidden<string>;
  @Column('varchar', { length: 64, unique: true, hidden: true, onCreate: indexOf, onUpdate: indexOf })
  passportIndex!: Hidden<Generated<string>>;
}

function withPassport(passport: string) {
  return { passportIndex: blindIndex(passport) }; // as in patients.find(withPassport('X1234567'))
}

/** Writes every value again, under the current key. The lock keeps it from undoing someone's edit. */
async function rotateKeys(db: Database): Promise<void> {
  for (let last: number | undefined = 0; last !== undefined;) {
    const after: number = last;
    last = await db.session().transaction(async (session) => {
      const patients = session.repository(Patient);
      const batch = await patients
        .where({ id: gt(after) })
        .orderBy({ id: 'asc' })
        .limit(500)
        .lock('update')
        .all();
      for (const { id, passport } of batch)
        await patients.where({ id }).update({ passport, passportIndex: blindIndex(passport) });
      return batch.at(-1)?.id;
    });
  }
}

export { Patient, rotateKeys, withPassport };
