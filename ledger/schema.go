package ledger

import (
	"context"
	"database/sql"
	"fmt"
)

// applicationID marks a SQLite file as a ledger. It spells "Weir".
const applicationID = 0x57656972

// migrations[n] turns format n into format n+1. A released one never changes.
//
// A row's record is the whole value as JSON, so a new field needs no migration.
// The other columns repeat what is filtered or summed. Times are Unix
// nanoseconds, and money is nano-dollars.
var migrations = [...]string{`
CREATE TABLE detections (
	seq      INTEGER PRIMARY KEY,
	time     INTEGER NOT NULL,
	corp     TEXT NOT NULL,
	profile  TEXT NOT NULL,
	vm       TEXT NOT NULL,
	rule     TEXT NOT NULL,
	verdict  TEXT NOT NULL,
	severity TEXT NOT NULL,
	record   TEXT NOT NULL,
	hash     BLOB NOT NULL
) STRICT;
CREATE INDEX detections_time     ON detections (time);
CREATE INDEX detections_corp     ON detections (corp);
CREATE INDEX detections_profile  ON detections (profile);
CREATE INDEX detections_vm       ON detections (vm);
CREATE INDEX detections_rule     ON detections (rule);
CREATE INDEX detections_verdict  ON detections (verdict);
CREATE INDEX detections_severity ON detections (severity);

CREATE TABLE anchor (
	id   INTEGER PRIMARY KEY CHECK (id = 1),
	seq  INTEGER NOT NULL,
	hash BLOB NOT NULL
) STRICT;
INSERT INTO anchor VALUES (1, 0, zeroblob(32));

CREATE TABLE calls (
	seq                INTEGER PRIMARY KEY,
	time               INTEGER NOT NULL,
	corp               TEXT NOT NULL,
	vm                 TEXT NOT NULL,
	call               TEXT NOT NULL,
	profile            TEXT NOT NULL,
	provider           TEXT NOT NULL,
	name               TEXT NOT NULL,
	status             TEXT NOT NULL,
	input_tokens       INTEGER NOT NULL,
	output_tokens      INTEGER NOT NULL,
	cache_read_tokens  INTEGER NOT NULL,
	cache_write_tokens INTEGER NOT NULL,
	cost               INTEGER NOT NULL,
	estimated          INTEGER NOT NULL,
	record             TEXT NOT NULL
) STRICT;
CREATE UNIQUE INDEX calls_time ON calls (time, corp, vm, call);
CREATE INDEX calls_corp    ON calls (corp);
CREATE INDEX calls_profile ON calls (profile);
CREATE INDEX calls_vm      ON calls (vm);
CREATE INDEX calls_name    ON calls (name);

CREATE TABLE asks (
	seq    INTEGER PRIMARY KEY,
	id     TEXT NOT NULL UNIQUE,
	time   INTEGER NOT NULL,
	corp   TEXT NOT NULL,
	vm     TEXT NOT NULL,
	status TEXT NOT NULL,
	record TEXT NOT NULL
) STRICT;

-- Each ask as it was opened and as it was answered, placed after the detection
-- that was then the newest. AUTOINCREMENT keeps a pruned seq from coming back.
CREATE TABLE ask_changes (
	seq       INTEGER PRIMARY KEY AUTOINCREMENT,
	detection INTEGER NOT NULL,
	id        TEXT NOT NULL,
	record    TEXT NOT NULL
) STRICT;
CREATE INDEX ask_changes_id ON ask_changes (id);
CREATE VIEW newest_detection (seq) AS SELECT max(
	coalesce((SELECT seq FROM anchor), 0),
	coalesce((SELECT max(seq) FROM detections), 0),
	coalesce((SELECT detection FROM ask_changes ORDER BY seq DESC LIMIT 1), 0));
CREATE TRIGGER ask_opened AFTER INSERT ON asks BEGIN
	INSERT INTO ask_changes (detection, id, record) SELECT seq, new.id, new.record FROM newest_detection;
END;
CREATE TRIGGER ask_answered AFTER UPDATE ON asks WHEN new.status != old.status BEGIN
	INSERT INTO ask_changes (detection, id, record) SELECT seq, new.id, new.record FROM newest_detection;
END;
CREATE TRIGGER ask_pruned AFTER DELETE ON asks BEGIN
	DELETE FROM ask_changes WHERE id = old.id;
END;

CREATE TABLE actions (
	seq    INTEGER PRIMARY KEY,
	time   INTEGER NOT NULL,
	action TEXT NOT NULL,
	record TEXT NOT NULL
) STRICT;

CREATE TABLE state (
	kind  TEXT NOT NULL,
	key   BLOB NOT NULL,
	value BLOB NOT NULL,
	crc   INTEGER NOT NULL,
	PRIMARY KEY (kind, key)
) STRICT, WITHOUT ROWID;
`}

// readFormat returns the database's format, which is 0 when it has no tables.
func readFormat(ctx context.Context, db *sql.DB, path string) (int, error) {
	var format, id, tables int
	err := db.QueryRowContext(ctx, `SELECT user_version, application_id, (SELECT count(*) FROM sqlite_schema)
		FROM pragma_user_version, pragma_application_id`).Scan(&format, &id, &tables)
	switch {
	case err != nil:
		return 0, readError(path, err)
	case format == 0 && id == 0 && tables == 0:
		return 0, nil
	case id != applicationID || format < 1:
		return 0, fmt.Errorf("%s is a SQLite database but not a Weir ledger", path)
	case format > len(migrations):
		return 0, fmt.Errorf("the ledger %s has format %d, and this release reads up to format %d (upgrade Weir)", path, format, len(migrations))
	}
	return format, nil
}

// migrate brings the database from a format to the newest, whole or not at all.
func migrate(ctx context.Context, conn *sql.Conn, format int) error {
	if format == len(migrations) {
		return nil
	}
	return transact(ctx, conn, func() error {
		for _, step := range migrations[format:] {
			if _, err := conn.ExecContext(ctx, step); err != nil {
				return err
			}
		}
		_, err := conn.ExecContext(ctx, fmt.Sprintf("PRAGMA application_id = %d; PRAGMA user_version = %d", applicationID, len(migrations)))
		return err
	})
}
