<?xml version="1.0" encoding="UTF-8"?>
<seiscomp xmlns="http://geofon.gfz-potsdam.de/ns/seiscomp3-schema/0.12" version="0.12">
  <EventParameters>
    <pick publicID="Pick/rtdd/e86bf218/1">
      <time><value>2021-01-01T00:03:21.184418Z</value><lowerUncertainty>0.02</lowerUncertainty><upperUncertainty>0.04</upperUncertainty></time>
      <waveformID networkCode="XX" stationCode="ST00" locationCode="" channelCode="HHZ"/>
      <phaseHint>P</phaseHint>
    </pick>
    <pick publicID="Pick/rtdd/e86bf218/2">
      <time><value>2021-01-01T00:03:24.834608Z</value><lowerUncertainty>0.02</lowerUncertainty><upperUncertainty>0.04</upperUncertainty></time>
      <waveformID networkCode="XX" stationCode="ST00" locationCode="" channelCode="HHN"/>
      <phaseHint>S</phaseHint>
    </pick>
    <pick publicID="Pick/rtdd/e86bf218/3">
      <time><value>2021-01-01T00:03:18.750862Z</value><lowerUncertainty>0.02</lowerUncertainty><upperUncertainty>0.04</upperUncertainty></time>
      <waveformID networkCode="XX" stationCode="ST01" locationCode="" channelCode="HHZ"/>
      <phaseHint>P</phaseHint>
    </pick>
    <pick publicID="Pick/rtdd/e86bf218/4">
      <time><value>2021-01-01T00:03:20.744234Z</value><lowerUncertainty>0.02</lowerUncertainty><upperUncertainty>0.04</upperUncertainty></time>
      <waveformID networkCode="XX" stationCode="ST01" locationCode="" channelCode="HHN"/>
      <phaseHint>S</phaseHint>
    </pick>
    <pick publicID="Pick/rtdd/e86bf218/5">
      <time><value>2021-01-01T00:03:19.473550Z</value><lowerUncertainty>0.02</lowerUncertainty><upperUncertainty>0.04</upperUncertainty></time>
      <waveformID networkCode="XX" stationCode="ST02" locationCode="" channelCode="HHZ"/>
      <phaseHint>P</phaseHint>
    </pick>
    <pick publicID="Pick/rtdd/e86bf218/6">
      <time><value>2021-01-01T00:03:22.011334Z</value><lowerUncertainty>0.02</lowerUncertainty><upperUncertainty>0.04</upperUncertainty></time>
      <waveformID networkCode="XX" stationCode="ST02" locationCode="" channelCode="HHN"/>
      <phaseHint>S</phaseHint>
    </pick>
    <pick publicID="Pick/rtdd/e86bf218/7">
      <time><value>2021-01-01T00:03:17.524037Z</value><lowerUncertainty>0.02</lowerUncertainty><upperUncertainty>0.04</upperUncertainty></time>
      <waveformID networkCode="XX" stationCode="ST03" locationCode="" channelCode="HHZ"/>
      <phaseHint>P</phaseHint>
    </pick>
    <pick publicID="Pick/rtdd/e86bf218/8">
      <time><value>2021-01-01T00:03:18.652899Z</value><lowerUncertainty>0.02</lowerUncertainty><upperUncertainty>0.04</upperUncertainty></time>
      <waveformID networkCode="XX" stationCode="ST03" locationCode="" channelCode="HHN"/>
      <phaseHint>S</phaseHint>
    </pick>
    <pick publicID="Pick/rtdd/e86bf218/9">
      <time><value>2021-01-01T00:03:20.405853Z</value><lowerUncertainty>0.02</lowerUncertainty><upperUncertainty>0.04</upperUncertainty></time>
      <waveformID networkCode="XX" stationCode="ST04" locationCode="" channelCode="HHZ"/>
      <phaseHint>P</phaseHint>
    </pick>
    <pick publicID="Pick/rtdd/e86bf218/10">
      <time><value>2021-01-01T00:03:23.465678Z</value><lowerUncertainty>0.02</lowerUncertainty><upperUncertainty>0.04</upperUncertainty></time>
      <waveformID networkCode="XX" stationCode="ST04" locationCode="" channelCode="HHN"/>
      <phaseHint>S</phaseHint>
    </pick>
    <pick publicID="Pick/rtdd/e86bf218/11">
      <time><value>2021-01-01T00:03:18.120952Z</value><lowerUncertainty>0.02</lowerUncertainty><upperUncertainty>0.04</upperUncertainty></time>
      <waveformID networkCode="XX" stationCode="ST05" locationCode="" channelCode="HHZ"/>
      <phaseHint>P</phaseHint>
    </pick>
    <pick publicID="Pick/rtdd/e86bf218/12">
      <time><value>2021-01-01T00:03:19.602138Z</value><lowerUncertainty>0.02</lowerUncertainty><upperUncertainty>0.04</upperUncertainty></time>
      <waveformID networkCode="XX" stationCode="ST05" locationCode="" channelCode="HHN"/>
      <phaseHint>S</phaseHint>
    </pick>
    <origin publicID="Origin/rtdd/e86bf218/6">
      <time><value>2021-01-01T00:03:16.060602Z</value></time>
      <latitude><value>46.001636664867</value></latitude>
      <longitude><value>7.008403659763</value></longitude>
      <depth><value>7.9708674841</value></depth>
      <arrival><pickID>Pick/rtdd/e86bf218/1</pickID><phase>P</phase><weight>1</weight></arrival>
      <arrival><pickID>Pick/rtdd/e86bf218/2</pickID><phase>S</phase><weight>1</weight></arrival>
      <arrival><pickID>Pick/rtdd/e86bf218/3</pickID><phase>P</phase><weight>1</weight></arrival>
      <arrival><pickID>Pick/rtdd/e86bf218/4</pickID><phase>S</phase><weight>1</weight></arrival>
      <arrival><pickID>Pick/rtdd/e86bf218/5</pickID><phase>P</phase><weight>1</weight></arrival>
      <arrival><pickID>Pick/rtdd/e86bf218/6</pickID><phase>S</phase><weight>1</weight></arrival>
      <arrival><pickID>Pick/rtdd/e86bf218/7</pickID><phase>P</phase><weight>1</weight></arrival>
      <arrival><pickID>Pick/rtdd/e86bf218/8</pickID><phase>S</phase><weight>1</weight></arrival>
      <arrival><pickID>Pick/rtdd/e86bf218/9</pickID><phase>P</phase><weight>1</weight></arrival>
      <arrival><pickID>Pick/rtdd/e86bf218/10</pickID><phase>S</phase><weight>1</weight></arrival>
      <arrival><pickID>Pick/rtdd/e86bf218/11</pickID><phase>P</phase><weight>1</weight></arrival>
      <arrival><pickID>Pick/rtdd/e86bf218/12</pickID><phase>S</phase><weight>1</weight></arrival>
      <magnitude publicID="Magnitude/rtdd/e86bf218/6">
        <magnitude><value>1.5</value></magnitude>
        <type>M</type>
      </magnitude>
    </origin>
    <event publicID="Event/rtdd/e86bf218/6">
      <preferredOriginID>Origin/rtdd/e86bf218/6</preferredOriginID>
      <preferredMagnitudeID>Magnitude/rtdd/e86bf218/6</preferredMagnitudeID>
      <originReference>Origin/rtdd/e86bf218/6</originReference>
    </event>
  </EventParameters>
  <Inventory>
    <network publicID="Network/rtdd/e86bf218/XX" code="XX">
      <start>1970-01-01T00:00:00.000000Z</start>
      <station publicID="Station/rtdd/e86bf218/XX/ST00" code="ST00">
        <start>1970-01-01T00:00:00.000000Z</start>
        <latitude>46.259477256099</latitude>
        <longitude>7.106626207985</longitude>
        <elevation>297.575833838</elevation>
        <sensorLocation publicID="SensorLocation/rtdd/e86bf218/XX/ST00/1" code="">
          <start>1970-01-01T00:00:00.000000Z</start>
          <latitude>46.259477256099</latitude>
          <longitude>7.106626207985</longitude>
          <elevation>297.575833838</elevation>
        </sensorLocation>
      </station>
      <station publicID="Station/rtdd/e86bf218/XX/ST01" code="ST01">
        <start>1970-01-01T00:00:00.000000Z</start>
        <latitude>46.036033275941</latitude>
        <longitude>7.179121792398</longitude>
        <elevation>781.662371372</elevation>
        <sensorLocation publicID="SensorLocation/rtdd/e86bf218/XX/ST01/1" code="">
          <start>1970-01-01T00:00:00.000000Z</start>
          <latitude>46.036033275941</latitude>
          <longitude>7.179121792398</longitude>
          <elevation>781.662371372</elevation>
        </sensorLocation>
      </station>
      <station publicID="Station/rtdd/e86bf218/XX/ST02" code="ST02">
        <start>1970-01-01T00:00:00.000000Z</start>
        <latitude>45.906729208718</latitude>
        <longitude>7.215129344478</longitude>
        <elevation>244.298624705</elevation>
        <sensorLocation publicID="SensorLocation/rtdd/e86bf218/XX/ST02/1" code="">
          <start>1970-01-01T00:00:00.000000Z</start>
          <latitude>45.906729208718</latitude>
          <longitude>7.215129344478</longitude>
          <elevation>244.298624705</elevation>
        </sensorLocation>
      </station>
      <station publicID="Station/rtdd/e86bf218/XX/ST03" code="ST03">
        <start>1970-01-01T00:00:00.000000Z</start>
        <latitude>45.966035094809</latitude>
        <longitude>6.982946136811</longitude>
        <elevation>353.370475197</elevation>
        <sensorLocation publicID="SensorLocation/rtdd/e86bf218/XX/ST03/1" code="">
          <start>1970-01-01T00:00:00.000000Z</start>
          <latitude>45.966035094809</latitude>
          <longitude>6.982946136811</longitude>
          <elevation>353.370475197</elevation>
        </sensorLocation>
      </station>
      <station publicID="Station/rtdd/e86bf218/XX/ST04" code="ST04">
        <start>1970-01-01T00:00:00.000000Z</start>
        <latitude>45.982361116496</latitude>
        <longitude>6.679991696751</longitude>
        <elevation>270.322446756</elevation>
        <sensorLocation publicID="SensorLocation/rtdd/e86bf218/XX/ST04/1" code="">
          <start>1970-01-01T00:00:00.000000Z</start>
          <latitude>45.982361116496</latitude>
          <longitude>6.679991696751</longitude>
          <elevation>270.322446756</elevation>
        </sensorLocation>
      </station>
      <station publicID="Station/rtdd/e86bf218/XX/ST05" code="ST05">
        <start>1970-01-01T00:00:00.000000Z</start>
        <latitude>46.061252875479</latitude>
        <longitude>6.919887737319</longitude>
        <elevation>746.706992784</elevation>
        <sensorLocation publicID="SensorLocation/rtdd/e86bf218/XX/ST05/1" code="">
          <start>1970-01-01T00:00:00.000000Z</start>
          <latitude>46.061252875479</latitude>
          <longitude>6.919887737319</longitude>
          <elevation>746.706992784</elevation>
        </sensorLocation>
      </station>
    </network>
  </Inventory>
</seiscomp>
