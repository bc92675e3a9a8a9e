/** Words that software people use for one thing, a group to a line. A word may stand in several groups. */
export const SYNONYMS: readonly (readonly string[])[] = `
  k8s kubernetes
  js javascript
  ts typescript
  py python
  go golang
  c# csharp dotnet
  c++ cpp
  postgres postgresql
  db database sql
  md markdown
  repo repository codebase
  doc documentation readme
  config configuration settings
  env environment
  app application
  auth authentication login signin oauth
  permission authorization rbac
  a11y accessibility
  i18n internationalization localization translate
  ui interface frontend
  ci pipeline
  llm ai chatbot
  spec specification requirement
  dependency package library
  docker container dockerfile
  shell bash terminal cli
  ios iphone ipad
  spreadsheet excel xlsx csv
  slide presentation deck powerpoint pptx
  image picture photo
  chart graph plot visualization
  diagram flowchart
  video movie clip
  audio speech voice
  email mail
  website site webpage web
  slow fast faster speed performance latency optimize
  bug error failure crash broken debug
  fix repair troubleshoot diagnose
  outage incident downtime
  monitor observability alert
  security vulnerability exploit attack
  secret credential password
  cost price spend bill budget expensive cheap
  pay payment checkout
  create generate scaffold
  delete remove
  edit modify
  merge combine join
  convert transform
  migrate upgrade modernize
  deploy release publish ship
  install setup
  refactor restructure simplify cleanup
  check verify validate
  review audit inspect
  evaluate eval measure assess
  search find lookup
  fetch download retrieve
  summary summarize recap
  ticket issue
  parallel concurrent async
`
  .trim()
  .split('\n')
  .map((line) => line.trim().split(' '));
