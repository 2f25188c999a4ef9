import { Column, ManyToOne, PrimaryKey } from 'sluice-orm';
import { expect, test } from 'vitest';
import { drawDiagram } from '../../src/cli/diagram.js';
import { entity } from '../support/entities.js';

test('a diagram has no name or type that Mermaid reads as the mark of a key', () => {
  const Odd = entity('odd', {
    pk: PrimaryKey('integer'),
    a: Column('text', { name: 'Fk' }),
    b: Column('text', { name: 'uké', unique: true }),
    c: Column('text', { name: 'nº "1"', databaseType: 'pk', array: true }),
    pkey: Column('text'),
  });
  expect(drawDiagram([Odd]).split('\n').slice(2, -1)).toEqual([
    '    integer pk_ PK "pk"',
    '    text Fk_ "Fk"',
    '    text uk_é UK "uké"',
    '    pk_[] n___1_ "nº _1_"',
    '    text pkey',
  ]);
});

test('a diagram has no command or markup in quotes, and its names follow the naming', () => {
  const Way = entity('Direction LR <b>#35;~', { id: PrimaryKey('integer'), nextWay: ManyToOne(() => Way) });
  const diagram = drawDiagram([Way], 'camelCase');
  expect(diagram).toContain('  "Direction_LR _b__35;_" {');
  expect(diagram).toContain('    integer nextWayId FK');
});
