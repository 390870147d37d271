BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0002');
CREATE TABLE alias_moves (
	id INTEGER NOT NULL, 
	model VARCHAR NOT NULL, 
	alias VARCHAR NOT NULL, 
	from_version INTEGER, 
	to_version INTEGER, 
	time DATETIME NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "alias_moves" VALUES(1,'kept','live',NULL,1,'2026-12-21 18:18:04.652220');
INSERT INTO "alias_moves" VALUES(2,'kept','trial',NULL,1,'2026-12-21 18:18:04.734325');
CREATE TABLE aliases (
	model VARCHAR NOT NULL, 
	alias VARCHAR NOT NULL, 
	version INTEGER NOT NULL, 
	PRIMARY KEY (model, alias), 
	FOREIGN KEY(model, version) REFERENCES versions (model, version)
);
INSERT INTO "aliases" VALUES('kept','live',1);
INSERT INTO "aliases" VALUES('kept','trial',1);
CREATE TABLE application_versions (
    version_id TEXT NOT NULL PRIMARY KEY,
    version_name TEXT NOT NULL UNIQUE,
    version_timestamp INTEGER NOT NULL DEFAULT (strftime('%s','now') * 1000),
    created_at INTEGER NOT NULL DEFAULT (strftime('%s','now') * 1000)
, "application_name" TEXT DEFAULT NULL);
INSERT INTO "application_versions" VALUES('c2d961e3-aaa2-48f8-8c64-0847ce077b7b','1',1797877080000,1797877080000,'transfqi');
CREATE TABLE cds_feedback (
	id INTEGER NOT NULL, 
	publication VARCHAR NOT NULL, 
	digest VARCHAR NOT NULL, 
	outcome JSON NOT NULL, 
	received_at DATETIME NOT NULL, 
	PRIMARY KEY (id), 
	UNIQUE (digest)
);
CREATE TABLE cds_publications (
	id VARCHAR NOT NULL, 
	format INTEGER NOT NULL, 
	definition JSON NOT NULL, 
	published_at DATETIME NOT NULL, 
	PRIMARY KEY (id)
);
CREATE TABLE cds_spent_tokens (
	digest VARCHAR NOT NULL, 
	expires_at DATETIME NOT NULL, 
	PRIMARY KEY (digest)
);
CREATE TABLE datasets (
	id VARCHAR NOT NULL, 
	name VARCHAR, 
	created_at DATETIME NOT NULL, 
	summary JSON NOT NULL, 
	tasks JSON NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "datasets" VALUES('ds_1c427a62252842dd9ce9bbef4800eb7a',NULL,'2026-12-21 18:18:00.773584','{"rows": 240, "transitions": 240, "episodes": 240, "features": ["level", "ward"], "categorical": ["ward"], "stage": null, "actions": ["treat", "wait"], "titles": {}, "cohorts": {"large": 160, "small": 80}, "skipped": {}, "warnings": [], "profile": {"actions": {"treat": 120, "wait": 120}, "cohorts": {"large": {"treat": 80, "wait": 80}, "small": {"treat": 40, "wait": 40}}, "features": {"level": {"type": "numeric", "min": -0.9945229996597038, "max": 0.9940205861449836, "categories": null, "missing": 0.0}, "ward": {"type": "categorical", "min": null, "max": null, "categories": 2, "missing": 0.0}}, "reward": {"type": "numeric", "min": -0.9945229996597038, "max": 0.9510659568536408, "categories": null, "missing": 0.0}, "propensity": null, "available": {}}}','{"large": {"actions": ["treat", "wait"], "transitions": 160, "episodes": 160}, "small": {"actions": ["treat", "wait"], "transitions": 80, "episodes": 80}}');
CREATE TABLE dbos_migrations (version INTEGER NOT NULL PRIMARY KEY);
INSERT INTO "dbos_migrations" VALUES(142);
CREATE TABLE decisions (
	id INTEGER NOT NULL, 
	created_at DATETIME NOT NULL, 
	request_id VARCHAR NOT NULL, 
	model VARCHAR NOT NULL, 
	version INTEGER NOT NULL, 
	entries JSON NOT NULL, 
	PRIMARY KEY (id)
);
CREATE TABLE "durable_object_state" (
    "application_name" TEXT NOT NULL,
    "object_name" TEXT NOT NULL,
    "object_id" TEXT NOT NULL,
    "key" TEXT NOT NULL,
    "value" TEXT NOT NULL,
    "serialization" TEXT,
    "updated_at" INTEGER NOT NULL DEFAULT (strftime('%s','now') * 1000),
    PRIMARY KEY ("application_name", "object_name", "object_id", "key")
);
CREATE TABLE "external_objects" (
    "object_key" TEXT NOT NULL,
    "store_id" TEXT NOT NULL,
    "workflow_uuid" TEXT NOT NULL,
    "created_at" INTEGER NOT NULL,
    PRIMARY KEY ("store_id", "object_key")
);
CREATE TABLE idempotency_keys (
	"key" VARCHAR NOT NULL, 
	digest VARCHAR NOT NULL, 
	resource_id VARCHAR NOT NULL, 
	created_at DATETIME NOT NULL, 
	PRIMARY KEY ("key")
);
CREATE TABLE job_datasets (
	job_id VARCHAR NOT NULL, 
	dataset_id VARCHAR NOT NULL, 
	PRIMARY KEY (job_id, dataset_id), 
	FOREIGN KEY(job_id) REFERENCES jobs (id) ON DELETE CASCADE, 
	FOREIGN KEY(dataset_id) REFERENCES datasets (id)
);
INSERT INTO "job_datasets" VALUES('fit_928606d5eafe48fe927d6ae829703203','ds_1c427a62252842dd9ce9bbef4800eb7a');
INSERT INTO "job_datasets" VALUES('fit_d3b470d53e6647a0babf14a10f3d9e60','ds_1c427a62252842dd9ce9bbef4800eb7a');
CREATE TABLE jobs (
	id VARCHAR NOT NULL, 
	kind VARCHAR NOT NULL, 
	model VARCHAR NOT NULL, 
	status VARCHAR NOT NULL, 
	progress FLOAT NOT NULL, 
	attempts INTEGER NOT NULL, 
	"plan" JSON NOT NULL, 
	version INTEGER, 
	result JSON, 
	warnings JSON NOT NULL, 
	error TEXT, 
	created_at DATETIME NOT NULL, 
	started_at DATETIME, 
	finished_at DATETIME, against_model VARCHAR, against_version INTEGER, 
	PRIMARY KEY (id)
);
INSERT INTO "jobs" VALUES('fit_928606d5eafe48fe927d6ae829703203','fit','kept','succeeded',1.0,1,'{"format": 1, "target": {"dataset": "ds_1c427a62252842dd9ce9bbef4800eb7a", "cohort": "small", "transitions": 80}, "sources": [{"dataset": "ds_1c427a62252842dd9ce9bbef4800eb7a", "cohort": "large", "transitions": 160}], "settings": {"gamma": 0.5, "goal": "maximize", "exclude_actions": null, "method": "auto", "actions": null, "seed": 0, "evaluate": true, "basis": "auto", "family": "spline", "basis_size": null, "components": null, "shrinkage": null, "penalty": null, "sample_splitting": false, "initial": 0.0, "max_iterations": null, "tolerance": 0.0001, "threads": null}, "promote": false}',1,NULL,'[]',NULL,'2026-12-21 18:18:00.832481','2026-12-21 18:18:02.016153','2026-12-21 18:18:04.606216',NULL,NULL);
INSERT INTO "jobs" VALUES('fit_d3b470d53e6647a0babf14a10f3d9e60','fit','queued','queued',0.0,0,'{"format": 1, "target": {"dataset": "ds_1c427a62252842dd9ce9bbef4800eb7a", "cohort": null, "transitions": 240}, "sources": [], "settings": {"gamma": 0.5, "goal": "maximize", "exclude_actions": null, "method": "no-transfer", "actions": null, "seed": 0, "evaluate": false, "basis": "additive", "family": "spline", "basis_size": 4, "components": null, "shrinkage": null, "penalty": null, "sample_splitting": false, "initial": 0.0, "max_iterations": null, "tolerance": 0.0001, "threads": null}, "promote": false}',NULL,NULL,'[]',NULL,'2026-12-21 18:18:07.011516',NULL,NULL,NULL,NULL);
CREATE TABLE notifications (
    message_uuid TEXT NOT NULL DEFAULT (hex(randomblob(16))) PRIMARY KEY,
    destination_uuid TEXT NOT NULL,
    topic TEXT,
    message TEXT NOT NULL,
    created_at_epoch_ms INTEGER NOT NULL DEFAULT (strftime('%s','now') * 1000), "serialization" TEXT DEFAULT NULL, "consumed" BOOLEAN NOT NULL DEFAULT FALSE, consumed_by_function_id INTEGER,
    FOREIGN KEY (destination_uuid) REFERENCES workflow_status(workflow_uuid) 
        ON UPDATE CASCADE ON DELETE CASCADE
);
CREATE TABLE "operation_outputs" (
    workflow_uuid TEXT NOT NULL,
    function_id INTEGER NOT NULL,
    function_name TEXT NOT NULL DEFAULT '',
    output TEXT,
    error TEXT,
    child_workflow_id TEXT,
    started_at_epoch_ms INTEGER,
    completed_at_epoch_ms INTEGER,
    serialization TEXT,
    application_name TEXT DEFAULT NULL,
    retention_timestamp INTEGER NOT NULL DEFAULT (strftime('%s','now') * 1000),
    PRIMARY KEY (workflow_uuid, function_id)
);
CREATE TABLE queues (
    queue_id TEXT PRIMARY KEY DEFAULT (hex(randomblob(16))),
    name TEXT NOT NULL UNIQUE,
    concurrency INTEGER,
    worker_concurrency INTEGER,
    rate_limit_max INTEGER,
    rate_limit_period_sec REAL,
    priority_enabled BOOLEAN NOT NULL DEFAULT FALSE,
    partition_queue BOOLEAN NOT NULL DEFAULT FALSE,
    polling_interval_sec REAL NOT NULL DEFAULT 1.0,
    created_at INTEGER NOT NULL DEFAULT (strftime('%s','now') * 1000),
    updated_at INTEGER NOT NULL DEFAULT (strftime('%s','now') * 1000)
, "application_name" TEXT DEFAULT NULL, "partition_concurrency" INTEGER DEFAULT NULL, "partition_worker_concurrency" INTEGER DEFAULT NULL, "partition_rate_limit_max" INTEGER DEFAULT NULL, "partition_rate_limit_period_sec" REAL DEFAULT NULL);
INSERT INTO "queues" VALUES('96DF9A569E198E538C7C306482F51F6E','jobs',NULL,1,NULL,NULL,1,0,0.05,1797877080000,1797877080910,'transfqi',NULL,NULL,NULL,NULL);
CREATE TABLE streams (
    workflow_uuid TEXT NOT NULL,
    key TEXT NOT NULL,
    value TEXT NOT NULL,
    "offset" INTEGER NOT NULL, function_id INTEGER NOT NULL DEFAULT 0, "serialization" TEXT DEFAULT NULL,
    PRIMARY KEY (workflow_uuid, key, "offset"),
    FOREIGN KEY (workflow_uuid) REFERENCES workflow_status(workflow_uuid) 
        ON UPDATE CASCADE ON DELETE CASCADE
);
CREATE TABLE version_counters (
	model VARCHAR NOT NULL, 
	last_version INTEGER NOT NULL, 
	PRIMARY KEY (model)
);
INSERT INTO "version_counters" VALUES('kept',1);
CREATE TABLE versions (
	model VARCHAR NOT NULL, 
	version INTEGER NOT NULL, 
	fit_id VARCHAR NOT NULL, 
	artifact VARCHAR NOT NULL, 
	sha256 VARCHAR NOT NULL, 
	card JSON NOT NULL, 
	created_at DATETIME NOT NULL, 
	PRIMARY KEY (model, version), 
	UNIQUE (fit_id), 
	FOREIGN KEY(fit_id) REFERENCES jobs (id)
);
INSERT INTO "versions" VALUES('kept',1,'fit_928606d5eafe48fe927d6ae829703203','models/model_dab5b30b6d164e4591dd664c79149e64.joblib','f069d8b5ffafd0f8f19853161676a4810687503a2bc5635129de807a17507975','{"stages": [], "chosen": {"method": "one-step", "basis": "pairwise", "family": "spline", "terms": 13, "interactions": 3, "degrees_of_freedom": {"ending": {"pool": 23.27218012988535, "target": 8.54128358454865}}, "shrinkage": null, "penalty": null}, "convergence": {"converged": true, "iterations": 1, "changes": [0.0]}, "diagnostics": {"value_bounds": [-0.9945229996597038, 0.9510659568536408], "lepskii": null, "typical_state": {"level": 0.11308746252747304, "ward": "west"}, "logged_by_recommended": [[18, 22], [26, 14]], "slices": [{"feature": "level", "values": [-0.926677618187954, -0.7920737263081733, -0.6574698344283925, -0.5228659425486117, -0.388262050668831, -0.2536581587890503, -0.11905426690926946, 0.015549624970511267, 0.150153516850292, 0.2847574087300727, 0.41936130060985344, 0.5539651924896342, 0.6885690843694151, 0.8231729762491958, 0.9577768681289767], "q_values": [[-0.9275847557343013, 0.00011002475676715755], [-0.7925592220445262, 0.00013677287926957017], [-0.6545755878553322, 0.00012063875302812638], [-0.5225804382776007, -3.197466517702323e-05], [-0.3873601755991997, -2.8009726717486832e-05], [-0.25428474452789496, 1.8546753433826467e-06], [-0.12011895901778817, -7.610552193782693e-05], [0.019757029636696975, -2.7810204753257714e-05], [0.14630558158011686, -1.835029546412357e-06], [0.283835988812188, -6.906297408308188e-07], [0.4187976540299145, -3.615483683938705e-06], [0.5524053801186999, 2.3281270482508817e-05], [0.6902433203662212, 8.17058854969364e-05], [0.8232462289625703, 0.00011569610316951877], [0.951065411761186, 9.428778577942745e-05]], "stage": null, "usual": "treat", "leads": [[null, 0.9276947804910685], [null, 0.7926959949237958], [null, 0.6546962266083604], [null, 0.5225484636124237], [null, 0.38733216587248226], [null, 0.2542865992032383], [null, 0.12004285349585034], [null, -0.019784839841450234], [null, -0.14630741660966326], [null, -0.28383667944192886], [null, -0.4188012695135984], [null, -0.5523820988482174], [null, -0.6901616144807242], [null, -0.8231305328594007], [null, -0.9509711239754065]], "lead_errors": [[null, 0.0021936077671247385], [null, 0.0014728851011448416], [null, 0.0014051775737137383], [null, 0.0013101021152100729], [null, 0.0014728119495852985], [null, 0.0015852786634093427], [null, 0.0016135545178228895], [null, 0.0016922727352512985], [null, 0.00225386246297548], [null, 0.0018106740432275636], [null, 0.001338157364121348], [null, 0.0012956461023363366], [null, 0.0012621493783015938], [null, 0.0016391305971879967], [null, 0.0025123781051430544]], "shares": [0.05, 0.0875, 0.0375, 0.025, 0.075, 0.075, 0.075, 0.0625, 0.1125, 0.05, 0.075, 0.0625, 0.1, 0.0625, 0.05], "departures": [0.025, 0.075, 0.0, 0.025, 0.05, 0.075, 0.0125, 0.0375, 0.075, 0.025, 0.0625, 0.0125, 0.05, 0.0375, 0.0375]}, {"feature": "ward", "values": ["east", "west"], "q_values": [[0.10996639999612268, 4.435586211382603e-05], [0.10950357423360144, -6.32931787086506e-06]], "stage": null, "usual": "treat", "leads": [[null, -0.10992204413400886], [null, -0.1095099035514723]], "lead_errors": [[null, 0.0021965936827679426], [null, 0.0021537970435236784]], "shares": [0.3875, 0.6125], "departures": [0.2125, 0.3875]}]}, "sources": [{"name": "ds_1c427a62252842dd9ce9bbef4800eb7a/large", "transitions": 160, "used": true, "weight": 0.9995940076448456, "reason": "On outcomes, it was used, as the target''s rows do not contradict what it says of the actions.", "weights": {"ending": {"shared": 0.9998019787703324, "contrasts": 0.9995940076448456}}, "reward_discrepancy": 0.04377027673599577, "transition_discrepancy": 6.992001669283525e-15, "h_r": 0.15691606645269893, "h": 0.15691606645277356, "c_sigma": 3.697966539821551, "q_gap_bound": 0.22268024704596057, "correction": 0.04377027673599577}], "evaluation": {"conclusion": "better", "verdict": "The policy looks better than logged practice, by +0.284 (95% interval +0.18 to +0.379), assuming no hidden confounding (the features hold all that drove the logged decisions).", "reason": null, "episodes": 80, "policy_value": {"estimate": 0.26368425569943604, "low": 0.1432011961133478, "high": 0.3667973952185446}, "logged_value": {"estimate": -0.020181729882691207, "low": -0.12294784867160856, "high": 0.08178424004578078}, "improvement": {"estimate": 0.2838659855821273, "low": 0.18002537167960436, "high": 0.37857939056382045}, "baselines": {"target_only": {"value": {"estimate": 0.26368425569943604, "low": 0.1432011961133478, "high": 0.3667973952185446}, "improvement": {"estimate": 0.0, "low": 0.0, "high": 0.0}, "action": null}, "best_constant": {"value": {"estimate": 0.05914663116836107, "low": -0.10276624659248798, "high": 0.21389306176317}, "improvement": {"estimate": 0.20453762453107496, "low": 0.10900732759075678, "high": 0.2990948310456182}, "action": "treat"}}, "estimators": {"fitted_q": {"estimate": 0.26368425569943604, "low": 0.1432011961133478, "high": 0.3667973952185446}, "importance_sampling": {"estimate": 0.28865249794175735, "low": 0.1295038504092896, "high": 0.43637725421931217}, "doubly_robust": {"estimate": 0.2664757908762733, "low": 0.15331756612717992, "high": 0.36534011217047485}, "importance_sampling_effective_size": 31.824852851253375}, "effective_sample_size": 27.185711610614007, "rarely_tried_share": 0.0, "folds": 4, "propensities": {"source": "modelled", "calibration_error": 0.005946343511434521}, "more_episodes_needed": null, "beyond_log_share": 0.0, "against": null, "flagged_share": null}, "policy": {"summary": "Choose wait if level is at most 0, and otherwise treat.", "rules": [{"when": [{"feature": "level", "op": "<=", "value": 0.0, "missing": false}], "action": "wait", "share": 0.4625}, {"when": [{"feature": "level", "op": ">", "value": 0.0, "missing": true}], "action": "treat", "share": 0.5375}], "agreement": 0.9875}, "studied": {"name": "ds_1c427a62252842dd9ce9bbef4800eb7a/small", "episodes": 80, "transitions": 80, "titles": {}}, "features": ["level", "ward"], "categories": {"ward": ["east", "west"]}, "actions": ["treat", "wait"], "settings": {"gamma": 0.5, "goal": "maximize", "exclude_actions": null, "method": "auto", "actions": null, "seed": 0, "evaluate": true, "basis": "auto", "family": "spline", "basis_size": null, "components": null, "shrinkage": null, "penalty": null, "sample_splitting": false, "initial": 0.0, "max_iterations": null, "tolerance": 0.0001, "threads": null}, "warnings": [], "data": {"target": {"dataset": "ds_1c427a62252842dd9ce9bbef4800eb7a", "cohort": "small", "transitions": 80}, "sources": [{"dataset": "ds_1c427a62252842dd9ce9bbef4800eb7a", "cohort": "large", "transitions": 160}]}}','2026-12-21 18:18:04.646560');
CREATE TABLE workers (
	id VARCHAR NOT NULL, 
	seen_at DOUBLE NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "workers" VALUES('worker_64eb932818004387987a76d3cb8c8db7',1.79787708093801140785e+09);
CREATE TABLE workflow_events (
    workflow_uuid TEXT NOT NULL,
    key TEXT NOT NULL,
    value TEXT NOT NULL, "serialization" TEXT DEFAULT NULL,
    PRIMARY KEY (workflow_uuid, key),
    FOREIGN KEY (workflow_uuid) REFERENCES workflow_status(workflow_uuid) 
        ON UPDATE CASCADE ON DELETE CASCADE
);
CREATE TABLE workflow_events_history (
    workflow_uuid TEXT NOT NULL,
    function_id INTEGER NOT NULL,
    key TEXT NOT NULL,
    value TEXT NOT NULL, "serialization" TEXT DEFAULT NULL,
    PRIMARY KEY (workflow_uuid, function_id, key),
    FOREIGN KEY (workflow_uuid) REFERENCES workflow_status(workflow_uuid)
        ON UPDATE CASCADE ON DELETE CASCADE
);
CREATE TABLE workflow_input (
    workflow_uuid TEXT NOT NULL PRIMARY KEY,
    inputs TEXT,
    retention_timestamp INTEGER NOT NULL DEFAULT (strftime('%s','now') * 1000)
);
INSERT INTO "workflow_input" VALUES('fit_928606d5eafe48fe927d6ae829703203','{"namedArgs":{},"positionalArgs":["fit_928606d5eafe48fe927d6ae829703203"]}',1797877080000);
INSERT INTO "workflow_input" VALUES('fit_d3b470d53e6647a0babf14a10f3d9e60','{"namedArgs":{},"positionalArgs":["fit_d3b470d53e6647a0babf14a10f3d9e60"]}',1797877087000);
CREATE TABLE workflow_output (
    workflow_uuid TEXT NOT NULL PRIMARY KEY,
    output TEXT,
    error TEXT,
    retention_timestamp INTEGER NOT NULL DEFAULT (strftime('%s','now') * 1000)
);
INSERT INTO "workflow_output" VALUES('fit_928606d5eafe48fe927d6ae829703203','null',NULL,1797877084000);
CREATE TABLE workflow_schedules (
    schedule_id TEXT PRIMARY KEY,
    schedule_name TEXT NOT NULL UNIQUE,
    workflow_name TEXT NOT NULL,
    workflow_class_name TEXT,
    schedule TEXT NOT NULL,
    status TEXT NOT NULL DEFAULT 'ACTIVE',
    context TEXT NOT NULL
, "last_fired_at" TEXT DEFAULT NULL, "automatic_backfill" BOOLEAN NOT NULL DEFAULT FALSE, "cron_timezone" TEXT DEFAULT NULL, "queue_name" TEXT DEFAULT NULL, "application_name" TEXT DEFAULT NULL, "object_name" TEXT DEFAULT NULL, "object_id" TEXT DEFAULT NULL, "queue_partition_key" TEXT DEFAULT NULL);
CREATE TABLE workflow_status (
    workflow_uuid TEXT PRIMARY KEY,
    status TEXT,
    name TEXT,
    authenticated_user TEXT,
    assumed_role TEXT,
    authenticated_roles TEXT,
    request TEXT,
    output TEXT,
    error TEXT,
    executor_id TEXT,
    created_at INTEGER NOT NULL DEFAULT (strftime('%s','now') * 1000),
    updated_at INTEGER NOT NULL DEFAULT (strftime('%s','now') * 1000),
    application_version TEXT,
    application_id TEXT,
    class_name TEXT DEFAULT NULL,
    config_name TEXT DEFAULT NULL,
    recovery_attempts INTEGER DEFAULT 0,
    queue_name TEXT,
    workflow_timeout_ms INTEGER,
    workflow_deadline_epoch_ms INTEGER,
    inputs TEXT,
    started_at_epoch_ms INTEGER,
    deduplication_id TEXT,
    priority INTEGER NOT NULL DEFAULT 0
, queue_partition_key TEXT, forked_from TEXT, "owner_xid" TEXT DEFAULT NULL, "parent_workflow_id" TEXT DEFAULT NULL, "serialization" TEXT DEFAULT NULL, "delay_until_epoch_ms" BIGINT DEFAULT NULL, "was_forked_from" BOOLEAN NOT NULL DEFAULT FALSE, "rate_limited" BOOLEAN NOT NULL DEFAULT FALSE, "completed_at" BIGINT, "attributes" TEXT, "schedule_name" TEXT, "debounce_deadline_epoch_ms" BIGINT DEFAULT NULL, "is_debounced" BOOLEAN NOT NULL DEFAULT FALSE, "application_name" TEXT DEFAULT NULL, "creator_xid" TEXT DEFAULT NULL, "suspend_key" TEXT DEFAULT NULL, "archive_pending" BOOLEAN DEFAULT NULL, "result_waiter_ids" TEXT DEFAULT NULL, "object_name" TEXT DEFAULT NULL, "object_id" TEXT DEFAULT NULL);
INSERT INTO "workflow_status" VALUES('fit_928606d5eafe48fe927d6ae829703203','SUCCESS','job',NULL,NULL,NULL,NULL,NULL,NULL,'worker_64eb932818004387987a76d3cb8c8db7',1797877080000,1797877084000,'1',NULL,NULL,NULL,1,'jobs',NULL,NULL,NULL,1797877082000,NULL,0,NULL,NULL,NULL,NULL,'portable_json',NULL,0,0,1797877084000,'null',NULL,NULL,0,'transfqi','f0d26972-7f0f-441b-afcc-a52c20ff5390',NULL,NULL,NULL,NULL,NULL);
INSERT INTO "workflow_status" VALUES('fit_d3b470d53e6647a0babf14a10f3d9e60','ENQUEUED','job',NULL,NULL,NULL,NULL,NULL,NULL,NULL,1797877087000,1797877087000,'1',NULL,NULL,NULL,0,'jobs',NULL,NULL,NULL,NULL,NULL,0,NULL,NULL,NULL,NULL,'portable_json',NULL,0,0,NULL,'null',NULL,NULL,0,'transfqi','a68843ff-9437-4442-b424-3a5f70b8a409',NULL,NULL,NULL,NULL,NULL);
CREATE INDEX ix_jobs_model ON jobs (model);
CREATE INDEX ix_job_datasets_dataset_id ON job_datasets (dataset_id);
CREATE INDEX ix_decisions_created_at ON decisions (created_at);
CREATE INDEX ix_cds_feedback_publication ON cds_feedback (publication);
CREATE INDEX ix_cds_spent_tokens_expires_at ON cds_spent_tokens (expires_at);
CREATE INDEX ix_alias_moves_model ON alias_moves (model);
CREATE INDEX workflow_status_created_at_index ON workflow_status (created_at);
CREATE INDEX idx_workflow_topic ON notifications (destination_uuid, topic);
CREATE INDEX "idx_workflow_status_delayed" ON "workflow_status" ("delay_until_epoch_ms") WHERE status = 'DELAYED';
CREATE INDEX "idx_workflow_status_forked_from" ON "workflow_status" ("forked_from") WHERE "forked_from" IS NOT NULL;
CREATE INDEX "idx_workflow_status_parent_workflow_id" ON "workflow_status" ("parent_workflow_id") WHERE "parent_workflow_id" IS NOT NULL;
CREATE UNIQUE INDEX "uq_workflow_status_dedup_id" ON "workflow_status" ("queue_name", "deduplication_id") WHERE "deduplication_id" IS NOT NULL;
CREATE INDEX "idx_workflow_status_pending" ON "workflow_status" ("created_at") WHERE "status" = 'PENDING';
CREATE INDEX "idx_workflow_status_failed" ON "workflow_status" ("status", "created_at") WHERE "status" IN ('ERROR', 'CANCELLED', 'MAX_RECOVERY_ATTEMPTS_EXCEEDED');
CREATE INDEX "idx_workflow_status_rate_limited" ON "workflow_status" ("queue_name", "started_at_epoch_ms") WHERE "rate_limited" = TRUE;
CREATE INDEX "idx_workflow_status_completed_at" ON "workflow_status" ("completed_at") WHERE "completed_at" IS NOT NULL;
CREATE INDEX "idx_workflow_status_started_at" ON "workflow_status" ("started_at_epoch_ms") WHERE "started_at_epoch_ms" IS NOT NULL;
CREATE INDEX "idx_workflow_status_schedule_name" ON "workflow_status" ("schedule_name") WHERE "schedule_name" IS NOT NULL;
CREATE UNIQUE INDEX "uq_application_versions_owner_version"
    ON application_versions ("application_name", "version_name")
    WHERE "application_name" IS NOT NULL;
CREATE UNIQUE INDEX "uq_application_versions_unclaimed_version"
    ON application_versions ("version_name")
    WHERE "application_name" IS NULL;
CREATE INDEX idx_workflow_input_retention
    ON workflow_input (retention_timestamp);
CREATE INDEX idx_workflow_output_retention
    ON workflow_output (retention_timestamp);
CREATE INDEX idx_operation_outputs_retention
    ON operation_outputs (retention_timestamp);
CREATE INDEX "idx_workflow_status_in_flight_v2" ON "workflow_status" ("queue_name", "status", "priority", "created_at", "application_name") WHERE "status" IN ('ENQUEUED', 'PENDING');
CREATE INDEX "idx_workflow_status_partition_dequeue_v3" ON "workflow_status" ("queue_name", "status", "queue_partition_key", "priority", "created_at", "workflow_uuid", "application_name") WHERE "status" IN ('ENQUEUED', 'PENDING') AND "queue_partition_key" IS NOT NULL;
CREATE INDEX "idx_operation_outputs_completed_at_function_name_v2" ON "operation_outputs" ("completed_at_epoch_ms", "function_name", "application_name");
CREATE INDEX "idx_application_versions_timestamp" ON "application_versions" ("version_timestamp" DESC);
CREATE INDEX "idx_application_versions_owner_timestamp" ON "application_versions" ("application_name", "version_timestamp" DESC);
CREATE INDEX "idx_workflow_status_suspended" ON "workflow_status" ("delay_until_epoch_ms") WHERE "status" = 'SUSPENDED';
CREATE INDEX "idx_workflow_status_deadline_v2" ON "workflow_status" ("workflow_deadline_epoch_ms") WHERE "status" IN ('ENQUEUED', 'PENDING', 'DELAYED', 'SUSPENDED') AND "workflow_deadline_epoch_ms" IS NOT NULL;
CREATE INDEX "idx_external_objects_store_created_at" ON "external_objects" ("store_id", "created_at");
CREATE INDEX "idx_workflow_status_archive_pending" ON "workflow_status" ("application_name", "completed_at", "workflow_uuid") WHERE "archive_pending" IS TRUE;
CREATE INDEX "idx_workflow_status_object" ON "workflow_status" ("object_name", "created_at", "application_name") WHERE "object_name" IS NOT NULL;
CREATE INDEX "idx_workflow_status_object_id" ON "workflow_status" ("object_id", "created_at", "application_name") WHERE "object_id" IS NOT NULL;
COMMIT;
