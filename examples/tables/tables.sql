CREATE TABLE memberships (id bigint PRIMARY KEY, team_id bigint NOT NULL, user_id text NOT NULL, role text);
CREATE TABLE projects (id bigint PRIMARY KEY, team_id bigint, guests text[], archived boolean);
