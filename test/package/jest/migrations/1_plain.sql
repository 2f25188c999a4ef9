-- sluice:up
insert into author (name, created_at, updated_at) values ('sql', '2024-01-01 00:00:00', '2024-01-01 00:00:00');
