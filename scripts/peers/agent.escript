%% A redirect agent on Erlang/OTP's diameter and ETS, to compare with.
%%
%%   agent.escript DICTIONARY PORT TABLE.csv
-module(agent).
-mode(compile).
-include_lib("diameter/include/diameter.hrl").
-export([main/1, peer_up/3, peer_down/3, handle_request/3]).

main([Dictionary, Port, Table]) ->
    {ok, [Forms]} = diameter_make:codec(Dictionary, [return, forms]),
    {ok, sip, Code} = compile:forms(Forms, []),
    {module, sip} = code:load_binary(sip, "sip", Code),
    table = ets:new(table, [named_table, {read_concurrency, true}]),
    {ok, File} = file:open(Table, [read, raw, binary, {read_ahead, 1 bsl 20}]),
    load(File),
    ok = diameter:start(),
    ok = diameter:start_service(agent, [
        {'Origin-Host', "erlang.example.com"}, {'Origin-Realm', "example.com"}, {'Vendor-Id', 0},
        {'Product-Name', "erlang"}, {'Auth-Application-Id', [6]},
        {decode_format, map}, {string_decode, false}, {traffic_counters, false}, {strict_mbit, false},
        {application, [{alias, base}, {dictionary, diameter_gen_base_rfc6733}, {module, ?MODULE}]},
        {application, [{alias, sip}, {dictionary, sip}, {module, ?MODULE}]}]),
    {ok, _} = diameter:add_transport(agent, {listen, [{transport_config,
        [{ip, {127, 0, 0, 1}}, {port, list_to_integer(Port)}, {reuseaddr, true}, {nodelay, true}]}]}),
    receive stop -> ok end.

load(File) ->
    case file:read_line(File) of
        eof -> ok;
        {ok, Line} ->
            [AOR, Server | _] = binary:split(Line, [<<",">>, <<"\n">>], [global]),
            ets:insert(table, {binary:copy(AOR), binary:copy(Server)}),
            load(File)
    end.

peer_up(_, _, State) -> State.
peer_down(_, _, State) -> State.

handle_request(#diameter_packet{msg = ['LIR' | #{'Session-Id' := Session, 'SIP-AOR' := AOR}]}, _, _) ->
    [{_, Server}] = ets:lookup(table, AOR),
    {reply, ['answer-message' | #{'Session-Id' => [Session], 'Origin-Host' => <<"erlang.example.com">>,
        'Origin-Realm' => <<"example.com">>, 'Result-Code' => 3006,
        'AVP' => [{'Redirect-Host', Server}, {'Redirect-Host-Usage', 6}, {'Redirect-Max-Cache-Time', 300}]}]}.
