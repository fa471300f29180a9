void require("./main-job.mjs").mainJob({
  core: require("filechannel"),
  ship: require("filechannel/ship"),
  log: require("filechannel/log"),
  pino: require("filechannel/pino"),
  winston: require("filechannel/winston"),
});
