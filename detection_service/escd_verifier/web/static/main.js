import * as alarms from "./alarms.js";
import * as attention from "./attention.js";
import * as connection from "./connection.js";
import * as detail from "./detail.js";
import * as incidents from "./incident_list.js";
import * as monitorForm from "./monitor_form.js";
import * as monitors from "./monitors.js";
import { start } from "./state.js";
import * as streams from "./streams.js";
import * as webhooks from "./webhooks.js";

start(connection, streams, monitors, attention, incidents, detail, alarms, webhooks, monitorForm);
