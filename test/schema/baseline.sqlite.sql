create table room (id integer primary key autoincrement, code text collate nocase unique, begin int, end int);
create table lamp (
  room_id integer constraint fk_7f3a references room on update cascade,
  words text default 'a
-- sluice:down
b', -- why; not
  primary key (room_id)
) without rowid, strict;
create index lit on lamp (lower(words)) where words <> '';
create virtual table search using fts5(words);
create table search_log (words text);
create table page_content (id integer primary key, words text);
create virtual table page using fts5(words, content = 'page_content');
create virtual table area using rtree(id, x1, x2);
create view lit_room as select id from room -- all of them
;
create trigger stamped after update of begin on room when new.begin > 0 begin
  update room set end = case when new.begin > 1 then 1 else 0 end where id = new.id;
  select begin from room;
end;
create trigger through instead of delete on lit_room begin delete from room where id = old.id; end;
create table event (id integer);
create trigger logged after insert on event begin select 1; select 2; end;
create table astray (code text references search_log (words));
pragma foreign_keys = off;
insert into lamp (room_id) values (404);
analyze;
