-- The application: one function answers every request.
create table notes (id serial primary key, owner text not null, title text not null);

create type http_response as (status integer, content_type text, body text);

create function handle_request(method text, path text, note_owner text, note_title text) returns http_response
language plpgsql as $$
declare
  result json;
begin
  if path <> '/notes' then
    return (404, 'text/plain'::text, 'not found'::text);
  elsif method not in ('GET', 'POST') then
    return (405, 'text/plain'::text, 'method not allowed'::text);
  elsif note_owner is null or (method = 'POST' and note_title is null) then
    return (400, 'text/plain'::text, 'a note needs an owner and a title'::text);
  elsif method = 'POST' then
    insert into notes (owner, title) values (note_owner, note_title) returning to_json(notes) into result;
    return (201, 'application/json'::text, result::text);
  end if;
  select coalesce(json_agg(n order by id), '[]') into result from (select * from notes where owner = note_owner order by id limit 100) n;
  return (200, 'application/json'::text, result::text);
end
$$;
